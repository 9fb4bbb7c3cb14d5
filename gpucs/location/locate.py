"""`locate`: the front door for placing centers."""

import math
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from gpucs.algorithms import DMQLCS, find_algorithm
from gpucs.algorithms.base import Algorithm
from gpucs.engine.devices import DTYPES, dtype_name, pick_device
from gpucs.errors import Infeasible, InputError, check_integer, check_number
from gpucs.files import PathLike
from gpucs.job import LARGEST_SEED, check_compile, check_runs
from gpucs.location.effort import Effort
from gpucs.location.export import check_folder
from gpucs.location.instance import Instance
from gpucs.location.limits import check_search
from gpucs.location.problem import Problem
from gpucs.location.reading.assemble import Sources, assemble
from gpucs.location.result import CostCurve, Location
from gpucs.location.stages import Answer, find_answer
from gpucs.values import parse_values

# Swap search does the local work, so a deeper look-ahead costs more than it gives, and every nest may as well mutate.
SOLVER_OPTIONS = {"lookahead": 1, "mutation_rate": 1.0, "exchange_rate": 0.5}
MANY_RUNS_UP_TO = 2500  # customers × sites
PLAIN_BUDGET = 30_000


def locate(
    customers: Any = None,
    p: int | Iterable[int] | str | None = None,
    *,
    sites: Any = None,
    costs: Any = None,
    open: Any = (),
    max_distance: float | None = None,
    capacity: Any = None,
    id: str | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    lat: str | int | None = None,
    lon: str | int | None = None,
    demand: Any = None,
    site_id: str | None = None,
    cost_columns: Iterable[str] | None = None,
    unit: str | None = None,
    format: str | None = None,
    instance: int | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_limit: float | None = None,
    exact: bool = False,
    runs: int | Iterable[int] | None = None,
    seed: int = 0,
    device: str | torch.device = "auto",
    dtype: torch.dtype | str = torch.float64,
    compile: str | bool = "auto",
    algorithm: str | type[Algorithm] = "dmql-cs",
    options: Mapping[str, Any] | None = None,
    population: int | None = None,
    max_evals: int | None = None,
    swap_search: bool = True,
    out: PathLike | None = None,
    progress: bool = False,
) -> Any:
    """Choose p centers so that Σ demand × distance is least. docs/locate.md describes every argument.

    Returns a `Location`; or a `CostCurve` where `p` is several values, such as `range(2, 13)` or "2..12".

    Args:
        customers, sites: a CSV, TSV, Excel or GeoJSON file, a DataFrame, or an array [n, 2]. With no `sites`, every
            customer is a candidate.
        costs: travel costs, as a wide or long table or an array [customers, sites].
        open: ids of sites that are open already. They count in p.
        capacity: one number for all sites, one for each, or a column's name.
        id, x, y, lat, lon, demand, site_id, cost_columns: columns, where their names are not usual ones. `demand`
            may also be an array.
        time_limit: seconds to spend, unless the answer is proven sooner. With none, a seed repeats its result.
        exact: close any gap that is left with HiGHS.
        algorithm, max_evals, swap_search: setting any of them runs one plain search, for comparing algorithms.
        out: a folder for the tables and the map.

    >>> import gpucs
    >>> answer = gpucs.locate([[0, 0], [0, 1], [0, 2], [9, 0], [9, 4]], p=2, demand=[1, 1, 1, 1, 3])
    >>> answer.centers, answer.cost, answer.proven
    (['1', '4'], 6.0, True)
    """
    kind, where = find_algorithm(algorithm), pick_device(device)
    is_plain = kind is not DMQLCS or max_evals is not None or not swap_search
    budget = check_integer("max_evals", PLAIN_BUDGET if max_evals is None else max_evals, 1) if is_plain else None
    resolved = kind.resolve(options)
    if not is_plain:
        resolved |= {
            name: value for name, value in SOLVER_OPTIONS.items() if name not in map(kind.option_name, options or ())
        }
    effort = Effort(
        kind,
        resolved,
        check_runs(1 if runs is None else runs),
        None if population is None else check_integer("population", population, kind.smallest_population),
        check_integer("seed", seed, 0, LARGEST_SEED),
        where,
        DTYPES[dtype_name(dtype)],
        check_compile(compile),
    )
    limit = math.inf if time_limit is None else check_number("time_limit", time_limit, 0)
    reach = math.inf if max_distance in (None, math.inf) else check_number("max_distance", max_distance, 0)

    columns = {"id": id, "x": x, "y": y, "lat": lat, "lon": lon}
    cost_names = cost_columns.split(",") if isinstance(cost_columns, str) else cost_columns and list(cost_columns)
    sources = Sources(
        customers,
        sites,
        costs,
        columns,
        demand,
        capacity,
        site_id,
        cost_names,
        unit,
        format,
        instance,
        sheet,
        decimal,
        encoding,
    )
    given = assemble(sources)
    effort = replace(effort, deadline=time.perf_counter() + limit)

    counts, is_curve = _check_counts(given.p if p is None else p)
    already_open = given.find_sites(() if open is None else open)
    for count in counts:
        given.check_count(count, already_open)
    size, has_capacities = given.distances.shape, given.sites.capacities is not None
    if is_plain and has_capacities:
        raise InputError("Capacities need the full solver. Leave out the algorithm, max_evals and swap_search.")
    if runs is None and size[0] * size[1] <= MANY_RUNS_UP_TO and not has_capacities:
        effort = replace(effort, runs=list(range(30)))
    check_search(*size, len(effort.runs), has_capacities)
    given.check_reach(reach)
    if out is not None:
        check_folder(Path(out), counts if is_curve else None, sources.paths)

    locations, failures = {}, {}
    for done, count in enumerate(tqdm(counts, unit="p", disable=not (progress and is_curve), leave=False)):
        started = time.perf_counter()
        try:
            problem = given.problem(count, already_open, reach)
            answer = find_answer(problem, effort.share(1 / (len(counts) - done)), exact, budget, swap_search)
            locations[count] = _location(given, problem, answer, effort, started, sources.paths)
        except Infeasible as error:
            if not locations and count == counts[-1]:
                raise
            failures[count] = str(error)
            continue
        except KeyboardInterrupt:
            if not locations:
                raise
            break
        if answer.interrupted:
            break
    result = CostCurve(locations, failures) if is_curve else locations[counts[0]]
    if out is not None:
        result.save(out)
    return result


def _check_counts(p: Any) -> tuple[list[int], bool]:
    """The values of p, and whether a curve is asked for."""
    if p is None:
        raise InputError("Say how many centers to place, such as -p 6, or -p 2..12 for a curve.")
    is_curve = (".." in p or "," in p) if isinstance(p, str) else isinstance(p, Iterable)
    values = parse_values(p) if isinstance(p, str) else list(p) if is_curve else [p]
    if not values:
        raise InputError("p must hold at least one number of centers.")
    return sorted({check_integer("p", value, 1) for value in values}), is_curve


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


def _location(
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
