"""Money for a report: rounded to a few digits, and so that rows add up to their totals."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gpucs.location.output import wording
from gpucs.location.output.change import Change
from gpucs.location.output.plan import Plan

TOTAL_DIGITS = 4  # significant ones
PART_DIGITS = 2  # of the least figure that matters, such as a saving
MAX_DIGITS = 7


def step_of(total: float, parts: Iterable[float] = ()) -> float:
    """The power of ten to round to. A part that is mere rounding in the total does not count."""
    if not 0 < total < math.inf:
        return 1.0
    leading = math.floor(math.log10(total)) + 1
    sizes = [abs(part) for part in parts if wording.SAME_COST * total < abs(part) < math.inf]
    exponents = [math.floor(math.log10(size)) + 1 - PART_DIGITS for size in sizes]
    return 10.0 ** max(min([leading - TOTAL_DIGITS, *exponents]), leading - MAX_DIGITS)


def apportioned(values: Iterable[float], total: float, step: float) -> np.ndarray:
    """Multiples of `step` that add up to `total`, which is one too, by the method of the largest remainder."""
    steps = np.fromiter(values, float) / step
    whole = np.floor(steps)
    whole[np.argsort(whole - steps, kind="stable")[: max(round(total / step - whole.sum()), 0)]] += 1
    whole[whole.argmax()] += round(total / step - whole.sum())  # where the total is further off than its parts allow
    return whole * step


def rounded(plan: Plan, change: Change | None) -> tuple[Plan, Change | None]:
    """The same, whose money is shown to one step."""
    if not plan.counts_money:
        return plan, change
    parts = [plan.cost / len(plan.sites)]
    if change and change.before and abs(change.before.cost - plan.cost) > wording.SAME_COST * plan.cost:
        parts += [change.before.cost - plan.cost, change.saving]
    plan = replace(plan, money_step=step_of(plan.cost, parts))
    return plan, change and replace(change, plan=plan)


def by_kind(plan: Plan, other: Plan | None) -> dict[str, float]:
    """A cost that the `other` plan has too is rounded by itself, so that both show it alike."""
    costs = plan.costs_by_kind
    theirs = other.costs_by_kind if other else {}
    same = {kind: plan.units.rounded(costs[kind]) for kind in theirs if math.isclose(costs[kind], theirs[kind])}
    rest = {kind: cost for kind, cost in costs.items() if kind not in same} or costs
    total = plan.units.rounded(plan.cost) - sum(same[kind] for kind in same if kind not in rest)
    return costs | same | dict(zip(rest, apportioned(rest.values(), total, plan.money_step), strict=True))


def cost_rows(plan: Plan, change: Change | None) -> list[list[str]]:
    totals = by_kind(plan, change.before if change else None)
    columns = {"this plan": totals}
    if change and change.before:
        columns[change.then] = before = by_kind(replace(change.before, money_step=plan.money_step), plan)
        columns["difference"] = {kind: cost - before[kind] for kind, cost in totals.items()}
    money = plan.units.money
    rows = [
        [wording.KINDS_OF_COST[kind], *(money(own[kind]) for own in columns.values())] for kind in plan.costs_by_kind
    ]
    return [["", *columns], *rows, ["Total", *(money(sum(own.values())) for own in columns.values())]]


def center_cost_rows(plan: Plan, change: Change | None, most: int) -> list[list[str]]:
    """Each row and each column adds up. Centers beyond the first `most` share a row."""
    totals = by_kind(plan, change.before if change else None)
    costs = np.column_stack(
        [apportioned(own, totals[kind], plan.money_step) for kind, own in plan.center_costs.items()]
    )
    rows = list(zip(wording.center_names(plan)[:most], costs, strict=False))
    rows += [("The others", costs[most:].sum(0))] if len(costs) > most else []
    rows.append(("Total", costs.sum(0)))
    lines = [[name, *map(plan.units.money, [*own, own.sum()])] for name, own in rows]
    table = [["center", *totals, "total"], *lines]
    return table if len(totals) > 1 else [row[:-1] for row in table]


def flow_rows(plan: Plan, change: Change | None, most: int) -> list[list[str]]:
    flows = plan.flow_table()
    assert flows is not None
    totals = by_kind(plan, change.before if change else None)
    kinds = {"plant": "plant_cost", "inbound": "cost"}
    costs = [apportioned(flows[name], totals[kind], plan.money_step) for kind, name in kinds.items() if kind in totals]
    header, *rows = (row[:4] for row in wording.flow_rows(flows, most))
    titles = [f"{kind} cost" for kind in kinds if kind in totals]
    return [header + titles, *([*row, *map(plan.units.money, own)] for row, *own in zip(rows, *costs, strict=False))]
