"""Assigning customers to given centers under minimum loads, limited supply and a service level.

Minimum loads and supply leave a transportation problem, in which the plants are further centers. It is balanced, so
every center and plant ends full, and it has these dummy customers:

    for each center, its capacity less its minimum load    What stays at the center is idle. The rest goes to plants
    for each center, its minimum load                      It can only go to plants
    the supply that is not needed                          It can only go to plants, at no cost

The service level is one more row. It is relaxed, and its multiplier is found by intersecting tangents (Handler and
Zang, 1980). The two solutions on either side of that multiplier are then mixed, so that the level is just met.
"""

import torch
from torch import Tensor

from gpucs.kernels.backend import Entry
from gpucs.location.search.assignment import Assigner, CenterSets, Flows, replaced, some_of
from gpucs.location.search.budget import Budget
from gpucs.location.search.tabu import Limits

ROUNDING = 1e-12  # of the demand or the weight: a smaller violation is none
MAX_TANGENTS = 12
TANGENT_PRECISION = 1e-5  # of the cost


def unit_prices(inbound: Tensor, plant_duals: Tensor) -> Tensor:
    """[..., sites]: of supplying one more unit, from `inbound` [..., plants, sites]. 0 where no plant has a route."""
    return (inbound + plant_duals[..., None]).amin(-2).nan_to_num(posinf=0)


def _uncovered(sets: CenterSets, flows: Flows) -> Tensor:
    assert sets.uncovered is not None
    return torch.linalg.vecdot(sets.uncovered.flatten(1), flows.fractions.flatten(1))


class RuledAssigner(Assigner):
    """Without plants, `supplies` holds the total demand. Covering a unit of weight never costs `max_price`."""

    def __init__(
        self,
        demands: Tensor,
        entry: Entry | None,
        budget: Budget,
        supplies: Tensor,
        max_uncovered: float,
        max_price: float,
    ) -> None:
        super().__init__(demands, entry, budget)
        self.supplies = supplies
        self.max_uncovered = max_uncovered
        self.max_price = max_price

    def transport(self, sets: CenterSets, before: Flows | None = None) -> Flows:
        flows = self._balanced(sets, sets.costs.new_zeros(len(sets.costs)), before)
        if sets.uncovered is None:
            return flows
        (rows,) = ((_uncovered(sets, flows) > self.max_uncovered) & (flows.missing == 0)).nonzero(as_tuple=True)
        return replaced(flows, rows, self._covering(some_of(sets, rows), some_of(flows, rows))) if len(rows) else flows

    def _balanced(self, sets: CenterSets, service_duals: Tensor, before: Flows | None) -> Flows:
        """Each unit of uncovered weight pays its set's `service_duals`, which are no part of the cost."""
        assert sets.min_loads is not None and sets.inbound is not None
        count, centers, customers = sets.costs.shape
        total = self.demands.sum()
        capacities = torch.maximum(sets.capacities, sets.min_loads)
        spare = (self.supplies.sum() - total).clamp(min=0).expand(count, 1)
        dummies = torch.cat([capacities - sets.min_loads, sets.min_loads, spare], 1)
        unit_costs = torch.cat([sets.inbound, sets.inbound, torch.zeros_like(sets.inbound[..., :1])], 2)

        table = sets.costs.new_full((count, centers + len(self.supplies), customers + dummies.shape[1]), torch.inf)
        table[:, :centers, :customers] = sets.costs
        if sets.uncovered is not None and service_duals.any():
            table[:, :centers, :customers].addcmul_(sets.uncovered, service_duals[:, None, None])
        table[:, :centers, customers : customers + centers].diagonal(dim1=1, dim2=2).zero_()
        table[:, centers:, customers:] = torch.where(dummies[:, None] > 0, unit_costs * dummies[:, None], 0)
        duals = None
        if before and before.plant_duals is not None:
            duals = torch.cat([before.duals + unit_prices(sets.inbound, before.plant_duals), before.plant_duals], 1)
        demands = torch.cat([self.demands.expand(count, -1), dummies], 1)
        solved = self._transport(table, torch.cat([capacities, self.supplies.expand(count, -1)], 1), demands, duals)

        duals = solved.duals - solved.duals[:, centers:].amin(1, keepdim=True)  # only their differences count
        plant_duals = duals[:, centers:]
        load_duals = (duals[:, :centers] - unit_prices(sets.inbound, plant_duals)).where(capacities > 0, 0)
        missing = solved.missing + (capacities - sets.capacities).sum(1) / total.clamp(min=1e-300)
        fractions = solved.fractions[:, :centers, :customers].contiguous()
        flows = Flows(
            fractions, solved.cost, missing.where(missing > ROUNDING, 0), load_duals, plant_duals, service_duals
        )
        if sets.uncovered is not None and service_duals.any():
            return flows._replace(cost=flows.cost - service_duals * _uncovered(sets, flows))
        return flows

    def _covering(self, sets: CenterSets, cheap: Flows) -> Flows:
        """The flows that keep the service level, for sets whose `cheap` flows do not."""
        covering = self._balanced(sets, torch.full_like(cheap.cost, self.max_price), cheap)
        excess = (_uncovered(sets, covering) - self.max_uncovered) / self.demands.sum().clamp(min=self.max_uncovered)
        missing = covering.missing + excess.where(excess > ROUNDING, 0)
        latest = cheap
        (rows,) = (missing == 0).nonzero(as_tuple=True)
        for _ in range(MAX_TANGENTS):
            if not len(rows):
                break
            own = some_of(sets, rows)
            above = _uncovered(sets, cheap)[rows]
            prices = ((covering.cost - cheap.cost)[rows] / (above - _uncovered(sets, covering)[rows])).clamp(min=0)
            middle = self._balanced(own, prices, some_of(latest, rows))
            uncovered = _uncovered(own, middle)
            gain = cheap.cost[rows] - middle.cost + prices * (above - uncovered)
            is_solved = middle.missing == 0  # or else time has run out
            is_covering = is_solved & (uncovered <= self.max_uncovered)
            is_cheap = is_solved & ~is_covering
            covering = replaced(covering, rows[is_covering], some_of(middle, is_covering))
            cheap = replaced(cheap, rows[is_cheap], some_of(middle, is_cheap))
            latest = replaced(latest, rows, middle)
            rows = rows[is_solved & (gain > TANGENT_PRECISION * middle.cost.abs())]
        above = _uncovered(sets, cheap)
        shares = ((above - self.max_uncovered) / (above - _uncovered(sets, covering))).nan_to_num(1).clamp(0, 1)
        is_free = covering.cost - cheap.cost <= ROUNDING * covering.cost.abs()
        shares[is_free] = 1
        fractions = torch.lerp(cheap.fractions, covering.fractions, shares[:, None, None])
        return latest._replace(fractions=fractions, cost=torch.lerp(cheap.cost, covering.cost, shares), missing=missing)

    def _supplied(self, sets: CenterSets, loads: Tensor) -> Flows:
        """From the plants, as the centers of a transportation problem, to the `loads` [sets, centers]."""
        assert sets.inbound is not None
        costs = torch.where(loads[:, None] > 0, sets.inbound * loads[:, None], 0)
        return self._transport(costs, self.supplies.repeat(len(loads), 1), loads)

    def _priced(self, sets: CenterSets, flows: Flows) -> tuple[Tensor, Limits]:
        """Supply enters by its prices. A center that some plant cannot reach gets only a share of what is spare."""
        assert sets.min_loads is not None and sets.inbound is not None
        assert flows.plant_duals is not None and flows.service_duals is not None
        capacities = sets.capacities
        has_route = sets.inbound < torch.inf
        if not has_route.all():
            loads = flows.fractions @ self.demands
            shipped = (self._supplied(sets, loads).fractions * loads[:, None]).sum(2)
            spare = (self.supplies - shipped).clamp(min=0) / has_route.sum(2).clamp(min=1)
            shares = loads + (has_route * spare[..., None]).sum(1)
            capacities = capacities.where(has_route.all(1), torch.minimum(capacities, shares))
        limits = Limits(
            lower=torch.nn.functional.pad(sets.min_loads, (0, 1)),
            upper=torch.nn.functional.pad(capacities, (0, 1), value=self.max_uncovered),
            duals=torch.cat([flows.duals, flows.service_duals[:, None]], 1),
            weights=capacities,
            uncovered=sets.uncovered,
        )
        return sets.costs + unit_prices(sets.inbound, flows.plant_duals)[..., None] * self.demands, limits

    def _cost_of(self, sets: CenterSets, assignment: Tensor) -> Tensor:
        loads = torch.zeros_like(sets.capacities).scatter_add(1, assignment, self.demands.expand_as(assignment))
        supplied = self._supplied(sets, loads)
        return super()._cost_of(sets, assignment) + supplied.cost.where(supplied.missing <= ROUNDING, torch.inf)
