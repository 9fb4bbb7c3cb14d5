"""From the solver's answer to the user's."""

import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from gpucs.location.model.distances import Coordinates
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance, Points
from gpucs.location.output.plan import RECOUNT_TOLERANCE, Plan, lower_bound_of, plan_of
from gpucs.location.output.reasons import Origin
from gpucs.location.output.result import Location
from gpucs.location.search.anywhere import Placed
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent


def plan_of_places(given: Instance, goal: Goal, already_open: np.ndarray, placed: Placed) -> Plan:
    """Each new center is numbered, and labelled with the customer that is nearest to it."""
    problem = placed.problem
    listed = given.sites
    distances = placed.problem.distances
    assert isinstance(distances, Coordinates) and listed.places is not None
    ids = [listed.ids[site] for site in already_open]
    numbers = (name for number in range(len(distances.sites) + len(ids)) if (name := f"new {number + 1}") not in ids)
    labels = [listed.labels[site] if listed.labels else "" for site in already_open]
    for customer in distances.nearest_customer(problem.candidates) if len(problem.candidates) else ():
        labels.append(f"near {(given.customers.labels or given.customers.ids)[customer]}")
    opening_costs = listed.opening_costs
    new_places = _degrees(placed.places) if distances.radius else placed.places / given.detour
    sites = Points(
        ids + [next(numbers) for _ in problem.candidates],
        np.r_[listed.places[already_open], new_places],
        listed.is_geographic,
        capacities=None if listed.capacities is None else _like(listed.capacities, already_open, len(placed.places)),
        opening_costs=None if opening_costs is None else _like(opening_costs, already_open, len(placed.places)),
        unit_costs=None if listed.unit_costs is None else np.full(len(labels), listed.unit_costs[0]),
        labels=labels,
    )
    return plan_of(replace(given, sites=sites, distances=distances), goal, problem.fixed, placed.answer)


def _like(amounts: np.ndarray, already_open: np.ndarray, count: int) -> np.ndarray:
    return np.r_[amounts[already_open], np.repeat(np.delete(amounts, already_open)[:1], count)]


def _degrees(points: np.ndarray) -> np.ndarray:
    x, y, z = points.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


def _check_rules(plan: Plan) -> None:
    for rule in plan.instance.rules(plan.goal):
        if not rule.holds(plan.solution):
            raise RuntimeError(f"The answer breaks its rule {type(rule).__name__}. This is a bug: please report it.")


def improved(location: Location, plan: Plan) -> Location:
    """The same question's answer, with a better `plan` from elsewhere."""
    plan = replace(plan, goal=location._plan.goal, already_open=location._plan.already_open)
    _check_rules(plan)
    proven = location.lower_bound >= plan.cost * (1 - RECOUNT_TOLERANCE)
    bound = plan.cost if proven else location.lower_bound
    return replace(
        location,
        cost=plan.cost,
        centers=[plan.instance.sites.ids[site] for site in plan.sites],
        lower_bound=bound,
        gap=0.0 if proven else (plan.cost - bound) / plan.cost,
        proven=proven,
        notes=[*location.notes, "Another scenario's network beat the search's own here, and was taken."],
        _plan=plan,
        _change=location._change and replace(location._change, plan=plan),
    )


def conclude(
    plan: Plan,
    answer: Answer,
    incumbent: Incumbent,
    config: SearchConfig,
    p: int | None,
    started: float,
    inputs: list[Path],
) -> Location:
    """The cost is counted again from the `plan`, and every rule is checked."""
    _check_rules(plan)
    given = plan.instance
    cost = plan.cost
    constant = given.constant_cost(plan.already_open, plan.goal)
    bound = lower_bound_of(plan, answer)
    proven = bound == cost
    evaluations, history = zip(*incumbent.history, (incumbent.evaluations, incumbent.costs), strict=True)
    costs = np.column_stack(history) + constant
    return Location(
        cost=cost,
        centers=[given.sites.ids[site] for site in plan.sites],
        lower_bound=bound,
        gap=0.0 if proven else (cost - bound) / cost,
        proven=proven,
        stage=answer.stage,
        run_costs=costs[:, -1],
        history=costs,
        history_evals=np.array(evaluations),
        unit=given.unit,
        notes=given.notes + ["Interrupted; this is the best found so far."] * answer.interrupted,
        warnings=list(given.warnings),
        seed=config.seed,
        device=str(config.device),
        seconds=time.perf_counter() - started - incumbent.compile_seconds,
        compile_seconds=incumbent.compile_seconds,
        path=incumbent.path,
        _plan=plan,
        _origin=Origin(p, config.seed, config.compile),
        _is_interrupted=answer.interrupted,
        _inputs=[path.resolve() for path in inputs],
    )
