"""DMQL-CS: cuckoo search with a Q-learning look-ahead, crossover and mutation.

Source: Li, Xiao, Lei, Zhang and Tian, Mathematics 8(2):149, 2020. Equation numbers are the paper's, and
docs/algorithm.md lists the choices made where it is silent.
"""

import torch
from torch import Tensor

from gpucs.algorithms.operators import other_nests, wrap
from gpucs.engine.algorithm import Algorithm, Choice, Count, Number
from gpucs.engine.generation import Generation, State
from gpucs.engine.tensors import best_of, choose, keep_better, select, take, without_nan

STRATEGIES = ("linear", "nonlinear", "adaptive")
WINS = tuple(f"wins_{name}" for name in STRATEGIES)


class DMQLCS(Algorithm):
    name = "dmql-cs"
    any_space = True
    win_counters = WINS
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
    }

    def evaluations(self, population: int) -> int:
        return population * (3 + 9 * (self.settings["lookahead"] - 1) + 4)

    def init(self, nests: Tensor, values: Tensor, generation: Generation) -> State:
        return dict.fromkeys(WINS, values.new_zeros((len(nests), 1), dtype=torch.int64))

    def step(self, state: State, generation: Generation) -> State:
        nests = state["nests"]  # [runs, N, D], [runs, N]
        values = state["values"]
        best = best_of(nests, values)
        sizes = step_sizes(nests, best, generation)  # [runs, 3, N]
        nests, values, winner = self.look_ahead(nests, values, best, sizes, generation)

        steps = generation.random.levy(*nests.shape[1:]).mul_(sizes.gather(1, winner[:, None]).transpose(1, 2))
        flown = generation.space.fly(nests, best, steps)
        nests, values = keep_better(nests, values, flown, generation.evaluate(flown))

        nests, values = self.cross(nests, values, generation)
        nests, values = self.mutate(nests, values, generation)
        nests, values = self.abandon(nests, values, generation)
        wins = {name: state[name] + (winner == index).sum(1, keepdim=True) for index, name in enumerate(WINS)}
        return {"nests": nests, "values": values} | wins

    def look_ahead(
        self, nests: Tensor, values: Tensor, best: Tensor, sizes: Tensor, generation: Generation
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Algorithm 2. Returns the nests, their values, and the strategy [runs, N] whose branch has the largest Q."""
        space = generation.space
        random = generation.random
        params = generation.params
        _, count, dim = nests.shape
        sizes = sizes[..., None].expand(-1, -1, -1, dim).contiguous()  # long rows multiply faster

        branches = space.fly(nests[:, None], best[:, None], random.levy(3, count, dim).mul_(sizes))  # [runs, 3, N, D]
        branch_values = generation.evaluate(branches)  # [runs, 3, N]
        trail = [(branches, branch_values)]
        q_values = values[:, None] - branch_values
        discount = gamma = params["gamma"][..., None]
        for _ in range(self.settings["lookahead"] - 1):
            steps = random.levy(3, 3, count, dim).mul_(sizes[:, None])
            children = space.fly(branches[:, :, None], best[:, None, None], steps)  # [runs, branch, strategy, N, D]
            child_values = generation.evaluate(children)
            kept = boltzmann(child_values, params["temperature"], random.gumbel(3, 3, count))  # [runs, 3, N]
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


def step_sizes(nests: Tensor, best: Tensor, generation: Generation) -> Tensor:
    """[runs, 3, N]: each nest's step size under the three strategies (Eq. 9-12)."""
    distance = generation.space.distance(nests, best)
    adaptive = without_nan(distance / distance.amax(1, keepdim=True), 0.0)  # 0 where all nests coincide
    left = 1 - generation.progress[..., None]
    strategy = torch.arange(3, device=nests.device)[:, None]
    shares = torch.where(strategy == 2, adaptive[:, None], torch.where(strategy == 0, left, left * left))
    smallest = generation.params["step_min"][..., None]
    largest = generation.params["step_max"][..., None]
    return smallest + (largest - smallest) * shares


def boltzmann(values: Tensor, temperature: Tensor, gumbel: Tensor) -> Tensor:
    """Draw one of the three siblings in `values` [runs, 3, 3, N], with chance ∝ exp(reward / (T × spread)) (Eq. 15).

    Siblings share a parent, so rewards differ as the values do. Adding Gumbel noise and taking the best draws from
    that distribution, with no exponential to overflow.
    """
    spread = values.amax(2) - values.amin(2)
    scale = temperature[..., None] * torch.where(spread < torch.inf, spread, 0)  # greedy beside a bad value
    scores = (value - scale * noise for value, noise in zip(values.unbind(2), gumbel.unbind(2), strict=True))
    first, second, third = scores  # three comparisons are much faster than an argmin over so short an axis
    return torch.where(third < torch.minimum(first, second), 2, (second < first).long())
