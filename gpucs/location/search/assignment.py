"""Assigning customers to given centers within their capacities, for many sets of centers at once.

With customers split, that is a transportation problem. Unsplit, it is a generalized assignment problem, for which the
transportation problem's solution is rounded, and then improved by tabu search.
"""

import time
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from gpucs.kernels.backend import Entry
from gpucs.kernels.cpu import threads_for
from gpucs.location.search.budget import Budget
from gpucs.location.search.tabu import Limits, tabu
from gpucs.location.search.transport import transport

DIVING_DEMAND = 2  # times the median. Smaller split customers are left to the tabu search
# A city is a customer so large that a set's cost with it split says little.
CITY_DEMAND = 8  # times the median,
CITY_LOAD = 0.2  # and so much of an average center's load
CITY_NOISE = 0.7  # the standard deviation of the logarithm of a random factor on what fixing a city costs
WHOLE = 1 - 1e-9  # a customer with this fraction at one center is not split
DIVING_DUALS = 0.8  # of the last ones, to start from: the transportation problem needs them not too high
# With many centers of few customers each, an overload must have a way out of every center. So each customer has moves.
MANY_CENTERS = 30
FEW_CUSTOMERS_PER_CENTER = 20
MOVES_PER_CUSTOMER = 4
# Otherwise the list holds the moves of least reduced cost.
MAX_MOVES = 400
MOVES_PER_CENTER = 12  # where that is more
MAX_MOVES_IN_TORCH = 100
TIE_COST = 1e-12  # of the whole cost
MEAN_DUAL_WEIGHT = 0.1  # in each center's first penalty weight
WEIGHT_SPREAD = 2.0  # the weights are drawn within this factor, so that another try takes another way
# Work, in the solver's unit.
CALL_WORK = 3e5
TRANSPORT_WORK = 12  # for a pair,
CENTERS_PER_PATH_STEP = 15  # and more with more centers than this, as the augmenting paths are longer
TABU_WORK = 2  # for a chain of two moves, in a step
TORCH_SLOWDOWN = 30


class CenterSets(NamedTuple):
    """The last three are there only under side rules."""

    costs: Tensor  # [sets, centers, customers], and inf where a pair is forbidden
    capacities: Tensor  # [sets, centers]
    min_loads: Tensor | None = None  # [sets, centers]
    inbound: Tensor | None = None  # [sets, plants, centers]: what a unit costs more than from the cheapest plant
    uncovered: Tensor | None = None  # [sets, centers, customers]: the weight that a pair leaves uncovered


class Flows(NamedTuple):
    """The solution of the transportation problem. No unsplit assignment costs less."""

    fractions: Tensor  # [sets, centers, customers]: x
    cost: Tensor  # [sets]
    missing: Tensor  # [sets]: above 0 where it is infeasible
    duals: Tensor  # [sets, centers]: above 0 where a capacity binds, and below 0 where a minimum load does
    plant_duals: Tensor | None = None  # [sets, plants]
    service_duals: Tensor | None = None  # [sets]


Batch = TypeVar("Batch", CenterSets, Flows)


def some_of(batch: Batch, rows: Tensor) -> Batch:
    parts: list[Any] = [None if each is None else each[rows] for each in batch]
    return type(batch)(*parts)


def replaced(flows: Flows, rows: Tensor, others: Flows) -> Flows:
    """`flows`, with `others` in place of its `rows`."""
    pairs = zip(flows, others, strict=True)
    return Flows._make(None if old is None or new is None else old.index_copy(0, rows, new) for old, new in pairs)


def _rounded(fractions: Tensor, random: np.random.Generator) -> Tensor:
    """[sets, customers]: each customer's center, drawn by its `fractions`, so that the loads stay about the same."""
    draws = torch.from_numpy(random.uniform(1 - WHOLE, WHOLE, (len(fractions), 1, fractions.shape[2])))
    return (fractions.cumsum(1) < draws).sum(1).clamp(max=fractions.shape[1] - 1)


class Assigner:
    """In the kernel, if it has its `entry`. It stops at the `budget`'s deadline, and counts its work there."""

    def __init__(self, demands: Tensor, entry: Entry | None, budget: Budget) -> None:
        self.demands = demands
        self.entry = entry
        self.budget = budget

    def _spend(self, work: float) -> None:
        self.budget.spend((CALL_WORK + work) * (1 if self.entry else TORCH_SLOWDOWN))

    def transport_work(self, centers: int) -> float:
        """For one set."""
        work = TRANSPORT_WORK * centers * len(self.demands) * max(1, centers / CENTERS_PER_PATH_STEP)
        return work * (1 if self.entry else TORCH_SLOWDOWN)

    def _launch(self, operation: str, costs: Tensor, demands: Tensor, work: float, **fields: Any) -> Tensor:
        assert self.entry
        count, centers, customers = costs.shape
        out = costs.new_empty(count)
        arguments = self.entry.arguments().set(
            operation=operation,
            sets=count,
            workers=min(count, threads_for(work)),
            seconds=self.budget.deadline - time.perf_counter(),
            centers={
                "count": centers,
                "customers": customers,
                "costs": costs.contiguous(),
                "demands": demands.contiguous(),
            },
        )
        self.entry.launch(arguments.set(out=out, **fields))
        return out

    def _transport(self, costs: Tensor, capacities: Tensor, demands: Tensor, duals: Tensor | None = None) -> Flows:
        """`demands` are [sets, customers]. It starts from the `duals`."""
        duals = torch.zeros_like(capacities) if duals is None else duals.clone()
        work = TRANSPORT_WORK * costs.numel() * max(1, costs.shape[1] / CENTERS_PER_PATH_STEP)
        self._spend(work)
        if self.entry:
            x = costs.new_empty(costs.shape)
            missing = self._launch("transport", costs, demands, work, capacities=capacities, duals=duals, fractions=x)
        else:
            x, duals, missing = transport(costs, capacities, demands, duals, self.budget.deadline)
        return Flows(x, (x * costs).nansum((1, 2)), missing, duals)

    def transport(self, sets: CenterSets, before: Flows | None = None) -> Flows:
        """From the flows `before` some pairs were forbidden, it is quicker but only nearly optimal."""
        duals = DIVING_DUALS * before.duals if before else None
        return self._transport(sets.costs, sets.capacities, self.demands.expand(len(sets.costs), -1), duals)

    def _city_demand(self, sets: CenterSets) -> Tensor:
        mean_load = self.demands.sum() / (sets.capacities > 0).sum(1).double().mean()
        return torch.maximum(CITY_DEMAND * self.demands.median(), CITY_LOAD * mean_load)

    def with_whole_cities(self, sets: CenterSets, flows: Flows, random: np.random.Generator | None = None) -> Flows:
        """The largest split city goes to the cheaper of its two main centers, or else is barred from both, and so on.

        The cost is then no bound, but it is nearer to that with single sourcing. A city that fits nowhere is `missing`.
        With `random`, a dearer way is taken now and then, so that another try takes another way.
        """
        smallest = self._city_demand(sets)
        if self.demands.max() <= smallest:
            return flows
        costs = sets.costs.clone()
        centers = torch.arange(costs.shape[1])
        while self.budget.seconds_left:
            largest, cities = self._largest_split(flows)
            (rows,) = ((flows.missing == 0) & (largest > smallest)).nonzero(as_tuple=True)
            if not len(rows):
                break
            is_main = (
                centers == flows.fractions[rows, :, cities[rows]].topk(2).indices.T[..., None]
            )  # [2, rows, centers]
            is_forbidden = torch.cat([*~is_main, is_main.any(0)])
            tried = rows.repeat(3)
            narrowed = costs[tried]
            places = torch.arange(len(tried)), slice(None), cities[tried]
            narrowed[places] = narrowed[places].masked_fill(is_forbidden, torch.inf)
            fixed = self.transport(some_of(sets, tried)._replace(costs=narrowed))
            rises = (fixed.cost - flows.cost[tried]).clamp(min=0).where(fixed.missing == 0, torch.inf).view(3, -1)
            if random:
                rises *= torch.from_numpy(random.lognormal(0, CITY_NOISE, rises.shape))
            least, ways = rises[:2].min(0)
            ways = ways.where(least < torch.inf, 2) * len(rows) + torch.arange(len(rows))
            costs[rows] = narrowed[ways]
            flows = replaced(flows, rows, some_of(fixed, ways))
        return flows

    def _largest_split(self, flows: Flows) -> tuple[Tensor, Tensor]:
        """[sets]: the demand of the largest split customer, or 0; and that customer."""
        return torch.where(flows.fractions.amax(1) < WHOLE, self.demands, 0).max(1)

    def assign(
        self, sets: CenterSets, flows: Flows, gaps: Tensor, steps: int, random: np.random.Generator
    ) -> tuple[Tensor, Tensor]:
        """Each customer's center [sets, customers], and the cost, or inf where nothing was found that fits.

        Only a cost within `gaps` [sets] of the `flows`' is of use, so reduced-cost fixing rules out most moves.
        """
        flows = self._dive(sets, self.with_whole_cities(sets, flows, random), random)
        costs, limits = self._priced(sets, flows)
        start = _rounded(flows.fractions, random)
        reduced, moves = self._moves(self._reduced_costs(sets, flows, costs, start, random))
        is_useful = (reduced <= gaps[:, None]) & (reduced < torch.inf)
        moved = (self.demands[moves % len(self.demands)] * is_useful).sum(1)
        unit_cost = (reduced.where(is_useful, 0).sum(1) / moved).nan_to_num(0, 0)
        weights = (unit_cost + MEAN_DUAL_WEIGHT * flows.duals.abs().mean(1))[:, None]
        weights = torch.where(weights > 0, weights, 1 / self.demands.max().clamp(min=1e-300))
        weights = weights * torch.from_numpy(random.uniform(1 / WEIGHT_SPREAD, WEIGHT_SPREAD, limits.duals.shape))
        assignment, change = self._tabu(
            costs, limits._replace(weights=weights), start, moves.where(is_useful, -1), steps
        )
        return assignment, self._cost_of(sets, assignment).where(change < torch.inf, torch.inf)

    def _priced(self, sets: CenterSets, flows: Flows) -> tuple[Tensor, Limits]:
        """The costs and the limits that the tabu search sees."""
        upper = torch.nn.functional.pad(sets.capacities, (0, 1))
        zeros = torch.zeros_like(upper)
        return sets.costs, Limits(zeros, upper, torch.nn.functional.pad(flows.duals, (0, 1)), zeros, None)

    def _cost_of(self, sets: CenterSets, assignment: Tensor) -> Tensor:
        return sets.costs.gather(1, assignment[:, None]).sum((1, 2))

    def _reduced_costs(
        self, sets: CenterSets, flows: Flows, costs: Tensor, start: Tensor, random: np.random.Generator
    ) -> Tensor:
        """[sets, centers, customers]: of each move from the `start`, and inf for one that is not to be made."""
        reduced = costs + flows.duals[..., None] * self.demands
        # Under coverage most moves tie. They are ordered at random, with those that cover first.
        ties = torch.from_numpy(random.random(costs.shape[1:]))
        if sets.uncovered is not None and flows.service_duals is not None:
            reduced += flows.service_duals[:, None, None] * sets.uncovered
            ties = ties + (sets.uncovered > 0)
        reduced -= reduced.amin(1, keepdim=True)
        reduced += TIE_COST * (float(flows.cost.mean()) or 1.0) * ties
        if sets.inbound is not None and sets.inbound.shape[1] > 1:  # moving a city would change the prices of supply
            reduced[..., self.demands > self._city_demand(sets)] = torch.inf
        return reduced.scatter_(1, start[:, None], torch.inf)

    def _moves(self, reduced: Tensor) -> tuple[Tensor, Tensor]:
        """The tabu search's candidate list [sets, width], from the `reduced` costs: their values and their places."""
        _, centers, customers = reduced.shape
        if self.entry and centers >= MANY_CENTERS and customers <= FEW_CUSTOMERS_PER_CENTER * centers:
            least, targets = reduced.topk(MOVES_PER_CUSTOMER, dim=1, largest=False)
            return least.flatten(1), (targets * customers + torch.arange(customers)).flatten(1)
        width = max(MAX_MOVES, MOVES_PER_CENTER * centers) if self.entry else MAX_MOVES_IN_TORCH
        width = min(width, 2 * customers + MAX_MOVES_IN_TORCH, centers * customers)
        return reduced.flatten(1).topk(width, largest=False)

    def _tabu(self, costs: Tensor, limits: Limits, start: Tensor, moves: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        work = TABU_WORK * steps * float(((moves >= 0).sum(1) ** 2).sum()) / costs.shape[1]
        self._spend(work)
        if not self.entry:
            return tabu(costs, self.demands, limits, start, moves, steps, self.budget.deadline)
        fields = {"limits": limits, "assignment": start, "moves": moves, "width": moves.shape[1], "steps": steps}
        return start, self._launch("tabu", costs, self.demands.expand_as(start), work, **fields)

    def _dive(self, sets: CenterSets, flows: Flows, random: np.random.Generator) -> Flows:
        """LP diving: fix the largest split customers and solve again, until only small ones are split.

        Each goes to a center that is drawn by its fractions, so that another try takes another way.
        """
        costs = sets.costs.clone()
        is_diving = flows.missing == 0
        small = DIVING_DEMAND * self.demands.median()
        while self.budget.seconds_left:
            largest, _ = self._largest_split(flows)
            (rows,) = (is_diving & (largest > small)).nonzero(as_tuple=True)
            if not len(rows):
                break
            draws = torch.from_numpy(random.exponential(size=(len(rows), costs.shape[1], 1)))
            chosen = (flows.fractions[rows] ** 2 / draws).max(1, keepdim=True).indices
            is_large = self.demands >= largest[rows, None, None] / 2
            costs[rows] = costs[rows].masked_fill(
                is_large & (torch.arange(costs.shape[1])[:, None] != chosen), torch.inf
            )
            fixed = self.transport(some_of(sets._replace(costs=costs), rows), some_of(flows, rows))
            is_diving[rows] = fits = fixed.missing == 0
            flows = replaced(flows, rows[fits], some_of(fixed, fits))
        return flows
