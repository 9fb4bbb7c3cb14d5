"""A stronger bound, by branching on how many centers a region has.

The relaxed problem likes to give a town one and a half centers, above all where there are capacities. Every answer
gives it at most one or at least two, so the lower of those two bounds holds for all.
"""

import time
from collections.abc import Callable

import numpy as np

from gpucs.location.proof.bound import Bound

FRACTIONAL = 0.05  # the least distance from a whole number that is worth a branch
MOST_SUPPORT = 400  # partly open sites, among which regions are looked for
MOST_NUMBERS = 3e7  # customers and sites, of all leaves together


class Tree:
    """Always works on its lowest leaf. Call `improve` as often as wanted.

    Attributes:
        root: the bound with no branching, whose prices hold for every answer.
    """

    def __init__(self, root: Bound) -> None:
        self.root, self.leaves = root, [root]

    @property
    def value(self) -> float:
        return min(leaf.value for leaf in self.leaves)

    def odds(self, count: int) -> np.ndarray:
        """[leaves, candidates]: the openness in up to `count` of the lowest leaves."""
        lowest = sorted(self.leaves, key=lambda leaf: leaf.value)[:count]
        return np.array([leaf.openness[: len(self.root.problem.candidates)] for leaf in lowest])

    def improve(
        self, cost: float, work: float, pause: float, deadline: float, report: Callable[[float], object] = float
    ) -> None:
        """Go on until `cost`, the best answer's, is settled, a leaf has stalled or `work` is done.

        No round begins after the time `pause`, and one that is under way at `deadline` is dropped.
        """
        root, work = self.root, work + self.root.relaxation.work
        while time.perf_counter() < pause and root.relaxation.work < work:
            leaf = min(self.leaves, key=lambda leaf: leaf.value)
            cycles = leaf.cycles
            if root.problem.settles(leaf.value, cost):
                return
            has_room = len(self.leaves) * (len(root.prices) + len(root.sites)) < MOST_NUMBERS
            if leaf.is_ripe and has_room and (region := _region(leaf)) is not None:
                count = np.floor(leaf.openness @ region)
                self.leaves.remove(leaf)
                self.leaves += [leaf.with_cut(-region, -count), leaf.with_cut(region, count + 1)]
            elif not leaf.advance(cost, deadline):
                return
            report(self.value)
            if leaf.cycles > cycles and leaf.value == self.value:
                return


def _region(leaf: Bound) -> np.ndarray | None:
    """1 for the sites in it, and 0 for the others. It is far from the rest, and its count is far from whole."""
    from scipy.cluster.hierarchy import linkage

    problem = leaf.problem
    openness = leaf.openness[: len(problem.candidates)]
    support = np.argsort(-openness, kind="stable")[: min(int((openness > 0.01).sum()), MOST_SUPPORT)]
    if len(support) < 2:
        return None
    anchors = problem.distances.nearest_customer(problem.candidates[support])
    apart = problem.distances.between(anchors[:, None], problem.candidates[support])
    apart = np.minimum(apart + apart.T, 2 * apart.max(where=apart < np.inf, initial=0) + 1)
    merges = linkage(apart[np.triu_indices(len(support), 1)], "single")

    owners = leaf.relaxation.owners(problem.candidates[support])
    owners[support] = np.arange(len(support))
    groups, gaps = np.eye(2 * len(support) - 1, len(support)), np.full(2 * len(support) - 1, 2 * merges[-1, 2])
    for number, (first, second, gap, _) in enumerate(merges, len(support)):
        groups[number] = groups[int(first)] + groups[int(second)]
        gaps[[int(first), int(second)]] = gap
    counts = groups @ np.bincount(owners, openness, len(support))
    fractions = np.abs(counts - counts.round())
    best = ((gaps + 1e-9 * gaps.max() + 1e-300) * fractions * (fractions > FRACTIONAL)).argmax()
    return np.r_[groups[best][owners], np.zeros(leaf.relaxation.forced)] if fractions[best] > FRACTIONAL else None
