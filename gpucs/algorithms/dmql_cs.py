"""DMQL-CS: cuckoo search with a Q-learning look-ahead, crossover and mutation.

Source: Li, Xiao, Lei, Zhang and Tian, Mathematics 8(2):149, 2020. Equation numbers are the paper's, and
docs/algorithm.md lists the choices made where it is silent.
"""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor

from gpucs.algorithms.operators import other_nests, wrap
from gpucs.engine.algorithm import Algorithm, Choice, Count, LevyExponent, Number
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import best_of, choose, keep_better, select, take, without_nan
from gpucs.errors import InputError

# From the share of the budget that is spent [runs, 1], and each nest's distance from the best as a share of the largest
# [runs, N], to a step's share of the way from step_min to step_max.
Strategy = Callable[[Tensor, Tensor], Tensor | float]
STRATEGIES: dict[str, Strategy] = {  # Eq. 9-12
    "linear": lambda progress, distance: 1 - progress,
    "nonlinear": lambda progress, distance: (1 - progress) * (1 - progress),
    "adaptive": lambda progress, distance: distance,
}
WINS = tuple(f"wins_{name}" for name in STRATEGIES)


class DMQLCS(Algorithm):
    """DMQL-CS: cuckoo search whose step size is chosen by a Q-learning look-ahead (Li and others, 2020).

    A subclass may have other `strategies`, or replace one of the stages `cross`, `mutate` and `abandon`.

    Attributes:
        strategies: Two or more functions `(progress, distance)` by name. Each returns the step's share of the way from
            `step_min` to `step_max`.
    """

    name = "dmql-cs"
    strategies = dict(STRATEGIES)
    any_space = True
    options = {
        "lookahead": Count(3, 1, 20),
        "gamma": Number(0.5, 0, 1),
        "temperature": Number(0.2, 0, 1e6),
        "step_min": Number(0.01, 0, 100),
        "step_max": Number(0.5, 0, 100),
        "pa": Number(0.25, 0, 1),
        "crossover_gain": Number(0.02, 0, 1),
        "exchange_rate": Number(0.3, 0, 1),
        "mutation_rate": Number(0.2, 0, 1),
        "survivors": Choice(("own-parent", "best-two")),
        "mutation": Choice(("redraw", "swap")),
        "abandon": Choice(("all", "worst")),
        "beta": LevyExponent(),
    }

    def __init__(self, settings: Mapping[str, Any]) -> None:
        super().__init__(settings)
        strategies = self.strategies
        if not (isinstance(strategies, dict) and len(strategies) >= 2 and all(map(callable, strategies.values()))):
            raise InputError(f"The strategies of {self.name} must be a dict of two or more functions, by their names.")

    @property
    def win_counters(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(f"wins_{name}" for name in self.strategies)

    @property
    def _is_as_released(self) -> bool:
        return self._is_built_in and list(self.strategies.items()) == list(STRATEGIES.items())

    def evaluations(self, population: int) -> int:
        """Those of the look-ahead, and one for each nest in the flight, the crossover, the mutation and the walk."""
        branches = len(self.strategies)
        return population * (branches + branches**2 * (self.settings["lookahead"] - 1) + 4)

    def init(self, nests: Tensor, values: Tensor, generation: Generation) -> State:
        return dict.fromkeys(self.win_counters, values.new_zeros((len(nests), 1), dtype=torch.int64))

    def step(self, state: State, generation: Generation) -> State:
        nests = state["nests"]  # [runs, N, D]
        values = state["values"]
        best = best_of(nests, values)
        sizes = self.step_sizes(nests, best, generation)  # [runs, K, N]
        nests, values, winner = self.look_ahead(nests, values, best, sizes, generation)

        steps = generation.random.levy(*nests.shape[1:]).mul_(sizes.gather(1, winner[:, None]).transpose(1, 2))
        flown = generation.space.fly(nests, best, steps)
        nests, values = keep_better(nests, values, flown, generation.evaluate(flown))

        nests, values = self.cross(nests, values, generation)
        nests, values = self.mutate(nests, values, generation)
        nests, values = self.abandon(nests, values, generation)
        counters = enumerate(self.win_counters)
        wins = {name: state[name] + (winner == index).sum(1, keepdim=True) for index, name in counters}
        return {"nests": nests, "values": values} | wins

    def step_sizes(self, nests: Tensor, best: Tensor, generation: Generation) -> Tensor:
        """[runs, K, N]: each nest's step size under each of the K strategies."""
        distance = generation.space.distance(nests, best)
        distance = without_nan(distance / distance.amax(1, keepdim=True), 0.0)  # 0 where all nests coincide
        zeros = torch.zeros_like(distance)
        shares = [zeros + strategy(generation.progress, distance) for strategy in self.strategies.values()]
        smallest = generation.params["step_min"][..., None]
        largest = generation.params["step_max"][..., None]
        return smallest + (largest - smallest) * torch.stack(shares, dim=1)

    def look_ahead(
        self, nests: Tensor, values: Tensor, best: Tensor, sizes: Tensor, generation: Generation
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Algorithm 2. Returns the nests, their values, and the strategy [runs, N] whose branch has the largest Q."""
        space = generation.space
        random = generation.random
        params = generation.params
        _, count, dim = nests.shape
        k = len(self.strategies)
        sizes = sizes[..., None].expand(-1, -1, -1, dim).contiguous()  # long rows multiply faster

        branches = space.fly(nests[:, None], best[:, None], random.levy(k, count, dim).mul_(sizes))  # [runs, K, N, D]
        branch_values = generation.evaluate(branches)  # [runs, K, N]
        trail = [(branches, branch_values)]
        q_values = values[:, None] - branch_values
        discount = gamma = params["gamma"][..., None]
        for _ in range(self.settings["lookahead"] - 1):
            steps = random.levy(k, k, count, dim).mul_(sizes[:, None])
            children = space.fly(branches[:, :, None], best[:, None, None], steps)  # [runs, branch, strategy, N, D]
            child_values = generation.evaluate(children)
            kept = boltzmann(child_values, params["temperature"], random.gumbel(k, k, count))  # [runs, K, N]
            kept_values = child_values.gather(2, kept[:, :, None]).squeeze(2)
            q_values = q_values + discount * (branch_values - kept_values)  # Eq. 14
            discount = discount * gamma
            branches = choose(children, kept)
            branch_values = kept_values
            trail.append((branches, branch_values))

        winner = without_nan(q_values, -torch.inf).max(1).indices
        # The best point of the winning branch. Later points come first, since they win ties.
        choice = winner[:, None]
        path = torch.stack([choose(points, winner) for points, _ in trail[::-1]] + [nests], dim=1)
        path_values = torch.cat([level.gather(1, choice) for _, level in trail[::-1]] + [values[:, None]], dim=1)
        values, step = path_values.min(1)
        return choose(path, step), values, winner

    def cross(self, nests: Tensor, values: Tensor, generation: Generation) -> tuple[Tensor, Tensor]:
        space = generation.space
        random = generation.random
        params = generation.params
        _, count, dim = nests.shape
        own = torch.arange(count, device=nests.device)
        partner = wrap(random.integers(count, 1) + count - own, count)  # a random reflection needs no sort
        leader = torch.minimum(own, partner)  # both nests of a pair use its draws

        spread = values.amax(1, keepdim=True) - values.mean(1, keepdim=True)
        rate = without_nan(torch.sigmoid(params["crossover_gain"] * spread), 1.0)  # Eq. 17
        crosses = random.uniform(count).gather(1, leader) < rate
        genes = take(random.coarse_uniform(count, dim), leader) < (params["exchange_rate"] * crosses)[..., None]
        partners = take(nests, partner)
        children = space.improve(space.cross(nests, partners, genes, random), nests, random)
        child_values = generation.evaluate(children)
        if self.settings["survivors"] == "own-parent":
            return keep_better(nests, values, children, child_values)

        follower = torch.maximum(own, partner)
        family = torch.stack([leader, follower, leader + count, follower + count], dim=-1)  # [runs, N, 4]
        pool = torch.cat([nests, children], 1)
        pool_values = torch.cat([values, child_values], 1)
        order = pool_values.gather(1, family.flatten(1)).view_as(family).argsort(dim=-1, stable=True)
        survivor = family.gather(-1, order.gather(-1, (own != leader).long()[..., None])).squeeze(-1)
        survivor = torch.where(crosses, survivor, own)
        return take(pool, survivor), pool_values.gather(1, survivor)

    def mutate(self, nests: Tensor, values: Tensor, generation: Generation) -> tuple[Tensor, Tensor]:
        space = generation.space
        random = generation.random
        mutates = random.uniform(nests.shape[1]) < generation.params["mutation_rate"]
        mutation = space.redraw if self.settings["mutation"] == "redraw" else space.swap_genes
        mutants = space.improve(select(mutates, mutation(nests, random), nests), nests, random)
        return keep_better(nests, values, mutants, generation.evaluate(mutants))

    def abandon(self, nests: Tensor, values: Tensor, generation: Generation) -> tuple[Tensor, Tensor]:
        random = generation.random
        pa = generation.params["pa"]
        _, count, dim = nests.shape
        if self.settings["abandon"] == "all":
            genes = random.coarse_uniform(count, dim) >= pa[..., None]
        else:
            rank_from_worst = values.argsort(dim=1, descending=True, stable=True).argsort(dim=1)
            genes = (rank_from_worst < (pa * count).round())[..., None].expand_as(nests)
        first, second = other_nests(nests, 2, random)
        walked = generation.space.walk(nests, first, second, genes, random)
        return keep_better(nests, values, walked, generation.evaluate(walked))


def boltzmann(values: Tensor, temperature: Tensor, gumbel: Tensor) -> Tensor:
    """Draw one of the K siblings in `values` [runs, K, K, N], with chance ∝ exp(reward / (T × spread)) (Eq. 15).

    Siblings share a parent, so rewards differ as the values do. Adding Gumbel noise and taking the best draws from
    that distribution, with no exponential to overflow.
    """
    spread = values.amax(2) - values.amin(2)
    scale = temperature[..., None] * torch.where(spread < torch.inf, spread, 0)  # greedy beside a bad value
    scores = (value - scale * noise for value, noise in zip(values.unbind(2), gumbel.unbind(2), strict=True))
    least, second, *others = scores  # a few comparisons are much faster than an argmin over so short an axis
    kept = (second < least).long()
    least = torch.minimum(least, second)
    for sibling, score in enumerate(others, 2):
        kept = torch.where(score < least, sibling, kept)
        least = torch.minimum(least, score)
    return kept
