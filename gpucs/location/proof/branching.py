"""Best-first branch-and-bound (Land and Doig, 1960) on the number of centers in a region.

The relaxation often gives a town one and a half centers, above all where there are capacities. Every answer gives it
at most one or at least two, so the lower of those two bounds holds for all.
"""

import time
from collections.abc import Callable

import numpy as np

from gpucs.location.proof.bound import Bound

MIN_FRACTIONALITY = 0.05  # the least distance from an integer that is worth a branch
SUPPORT_Y = 0.01  # the sites with more are the support of y, among which regions are looked for
MAX_SUPPORT = 400
MAX_TREE_SIZE = 3e7  # customers and sites, of all leaves together


class Tree:
    """Call `improve` as often as wanted. Only the `root`'s multipliers hold for every answer.

    The `constant` is what relaxed side rules add to the cost of every answer of the root's problem.
    """

    def __init__(self, root: Bound, constant: float = 0.0) -> None:
        self.root = root
        self.constant = constant
        self.leaves = [root]

    @property
    def value(self) -> float:
        return min(leaf.value for leaf in self.leaves) + self.constant

    def fractional_solutions(self, count: int) -> np.ndarray:
        """[leaves, candidates]: y in up to `count` of the lowest leaves."""
        lowest = sorted(self.leaves, key=lambda leaf: leaf.value)[:count]
        return np.array([leaf.y[: len(self.root.problem.candidates)] for leaf in lowest])

    def improve(
        self, cost: float, work: float, pause: float, deadline: float, report: Callable[[float], object] = float
    ) -> None:
        """Go on until the incumbent's `cost` is proven, a leaf has stalled or `work` is done.

        No round begins after the time `pause`, and one that is under way at `deadline` is dropped.
        """
        root = self.root
        cost = max(cost - self.constant, 0)
        work += root.relaxation.work
        while time.perf_counter() < pause and root.relaxation.work < work:
            leaf = min(self.leaves, key=lambda leaf: leaf.value)
            restarts = leaf.restarts
            if root.problem.is_solved(leaf.value, cost):
                return
            has_room = len(self.leaves) * (len(root.multipliers) + len(root.sites)) < MAX_TREE_SIZE
            if leaf.is_tailing_off and leaf.keeps_branches and has_room and (region := _region(leaf)) is not None:
                count = np.floor(leaf.y @ region)
                self.leaves.remove(leaf)
                self.leaves += [leaf.child(-region, -count), leaf.child(region, count + 1)]
            elif not leaf.advance(cost, deadline):
                return
            report(self.value)
            if leaf.restarts > restarts and leaf.value + self.constant == self.value and leaf.keeps_branches:
                return


def _region(leaf: Bound) -> np.ndarray | None:
    """1 for the sites of a single-linkage cluster that lies far from the rest, and whose Σ y is far from an integer."""
    from scipy.cluster.hierarchy import linkage

    distances = leaf.problem.distances
    y = leaf.y[: len(leaf.problem.candidates)]
    support = np.argsort(-y, kind="stable")[: min(int((y > SUPPORT_Y).sum()), MAX_SUPPORT)]
    if (size := len(support)) < 2:
        return None
    sites = leaf.problem.candidates[support]
    apart = distances.between(distances.nearest_customer(sites)[:, None], sites)
    apart = np.minimum(apart + apart.T, 2 * apart.max(where=apart < np.inf, initial=0) + 1)
    merges = linkage(apart[np.triu_indices(size, 1)], "single")

    nearest = distances.nearest(sites, 1, leaf.relaxation.anchors)[:, 0]  # [candidates]: a position in the support
    nearest[support] = np.arange(size)
    clusters = np.eye(2 * size - 1, size)
    separations = np.full(2 * size - 1, 2 * merges[-1, 2])
    for number, (first, second, distance, _) in enumerate(merges, size):
        clusters[number] = clusters[int(first)] + clusters[int(second)]
        separations[[int(first), int(second)]] = distance
    counts = clusters @ np.bincount(nearest, y, size)
    fractionality = np.abs(counts - counts.round())
    fractionality *= fractionality > MIN_FRACTIONALITY
    best = ((separations + 1e-9 * separations.max() + 1e-300) * fractionality).argmax()  # sites may coincide
    return np.r_[clusters[best][nearest], np.zeros(leaf.relaxation.fixed_count)] if fractionality[best] else None
