"""Why these sites: what the best network without each of them would cost."""

import contextlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpucs.location.model.units import amount
from gpucs.location.output import wording
from gpucs.location.output.money import step_of
from gpucs.location.output.network import best_without
from gpucs.location.output.plan import Bounded, Plan
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig

MAX_CENTERS = 25  # the busiest
WORK = 0.3  # of the usual, for each


class Origin(NamedTuple):
    """What was asked of the search, so that the alternatives can be found in the same way."""

    p: int | None
    seed: int
    compile: str


def alternatives(plan: Plan, bound: float, origin: Origin, seconds: float) -> dict[int, Bounded]:
    """By slot, for the centers that were free to close. None beats the `bound` of the plan itself."""
    busiest_first = np.argsort(-plan.loads, kind="stable")
    slots = busiest_first[~plan.is_open[busiest_first]][:MAX_CENTERS].tolist()
    if plan.goal.anywhere or not slots:
        return {}
    given = plan.instance
    config = SearchConfig.check(
        algorithm="dmql-cs", options=None, population=None, max_evals=None, swap_search=True, exact=False, runs=1,
        seed=origin.seed, device="cpu", dtype="float64", compile=origin.compile,
    )  # fmt: skip
    config = config.with_kernels(given.sites.capacities is not None, bool(given.side_rules(plan.goal)))
    whole = Budget().with_seconds(seconds)
    found = dict.fromkeys(slots, Bounded(None, bound))
    with contextlib.suppress(KeyboardInterrupt):  # the report is still written
        for done, slot in enumerate(slots):
            if whole.seconds_left:
                budget = replace(whole.fraction(1 / (len(slots) - done)).afresh(), work=WORK)
                best = best_without(plan, slot, origin.p, config, budget)
                found[slot] = best._replace(bound=max(best.bound, bound))
    return found


def reason_rows(plan: Plan, found: dict[int, Bounded]) -> list[list[str]]:
    """With a header. A range is rounded outward."""
    step = step_of(plan.cost, [best.plan.cost - plan.cost for best in found.values() if best.plan])
    units = plan.units._replace(step=step if plan.counts_money else 0.0)
    show = units.money if plan.counts_money else amount
    own = units.rounded(plan.cost)
    ids = {plan.instance.sites.ids[site] for site in plan.sites}
    what = "cost" if plan.counts_money else wording.cost_unit(plan)
    rows = [["without", f"best network ({what})", f"more than this plan's {show(own)}", "opens instead"]]
    for slot, (best, bound) in found.items():
        name = plan.instance.sites.name(plan.sites[slot])
        least = units.rounded(bound, math.floor)
        if best is None:
            cells = ["none keeps the rules", ""] if bound == math.inf else [f"at least {show(least)}", "none was found"]
            rows.append([name, *cells, ""])
            continue
        costs = [units.rounded(best.cost)] if bound >= best.cost else [least, units.rounded(best.cost, math.ceil)]
        sites = best.instance.sites
        new = [sites.name(site) for site in best.sites if sites.ids[site] not in ids]
        more = [show(0.0 if abs(cost - own) <= wording.SAME_COST * own else cost - own) for cost in costs]
        extra = f"at most {more[-1]}" if len(costs) > 1 and least <= own else " to ".join(more)
        rows.append([name, " to ".join(map(show, costs)), extra, wording.listing(new) or "nothing"])
    return rows
