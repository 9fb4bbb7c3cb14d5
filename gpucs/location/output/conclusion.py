"""From the solver's answer to the user's: a `Location`, or the reason why there is none."""

import time
from pathlib import Path

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.output.result import Location
from gpucs.location.search.effort import Effort
from gpucs.location.search.stages import Answer


def _no_answer(problem: Problem, answer: Answer) -> Infeasible:
    rules = (
        ["reach every customer"]
        if problem.max_distance == np.inf
        else [f"reach every customer within {problem.max_distance:,.10g}"]
    )
    rules += [] if problem.capacities is None else ["keep within their capacities"]
    goal = f"{problem.p + len(problem.fixed)} center(s) that {' and '.join(rules)}"
    if problem.proves(answer.bound, problem.penalty):
        return Infeasible(
            f"No feasible answer exists: there are no {goal}. Raise p, or loosen the limits.", proven=True
        )
    remedy = "One may still exist: try --exact, a longer --time-limit, or a larger p."
    return Infeasible(f"No feasible answer was found: the search met no {goal}. {remedy}", proven=False)


def conclude(
    given: Instance, problem: Problem, answer: Answer, effort: Effort, started: float, inputs: list[Path]
) -> Location:
    if answer.centers is None:
        raise _no_answer(problem, answer)
    sites, findings = np.union1d(answer.centers, problem.fixed), answer.findings
    assignment = problem.nearest_of(sites) if answer.assignment is None else answer.assignment
    distances = given.distances.between(problem.customers, assignment)
    cost = float((given.weights * distances).sum())
    proven = problem.proves(answer.bound, cost)
    bound = cost if proven else problem.rounded_up(answer.bound)
    marks, history = zip(*findings.history, (findings.evaluations, findings.costs), strict=True)
    costs = np.column_stack(history)
    costs[costs >= problem.penalty] = np.inf
    return Location(
        cost=cost,
        centers=[given.sites.ids[site] for site in sites],
        lower_bound=bound,
        gap=0.0 if proven else (cost - bound) / cost,
        proven=proven,
        stage=answer.stage,
        run_costs=costs[:, -1],
        history=costs,
        history_evals=np.array(marks),
        unit=given.unit,
        notes=given.notes + ["Interrupted; this is the best found so far."] * answer.interrupted,
        warnings=list(given.warnings),
        seed=effort.seed,
        device=str(effort.device),
        seconds=time.perf_counter() - started - findings.compile_seconds,
        compile_seconds=findings.compile_seconds,
        path=findings.path,
        _instance=given,
        _sites=sites,
        _already_open=problem.fixed,
        _slots=sites.searchsorted(assignment),
        _distances=distances,
        _inputs=[path.resolve() for path in inputs],
    )
