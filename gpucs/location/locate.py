"""`locate`: the front door for placing centers."""

import math
import numbers
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.arguments import one_or_many
from gpucs.errors import AmbiguityWarning, InputError, check_number
from gpucs.location.model.goal import Goal
from gpucs.location.output.comparison import folder_names
from gpucs.location.output.export import CURVE_FILES, SCENARIO_FILES, check_folder
from gpucs.location.plausibility import doubts
from gpucs.location.question import Question
from gpucs.location.reading.assemble import assemble, assemble_each, in_scenario
from gpucs.location.reading.request import Sources
from gpucs.location.reading.selection import check_where
from gpucs.location.reading.towns import Towns
from gpucs.location.scenarios import Scenario, compare_scenarios
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.storage.files import PathLike

MAX_DETOUR = 10  # a larger one is a percentage, or a slip


def locate(
    customers: Any = None,
    p: int | Iterable[int] | str | None = None,
    *,
    sites: Any = None,
    costs: Any = None,
    open: Any = (),
    max_distance: float | None = None,
    capacity: Any = None,
    split: bool = False,
    fixed_cost: Any = None,
    rate: float | None = None,
    objective: str = "median",
    radius: float | None = None,
    share: float | None = None,
    anywhere: bool = False,
    plants: Any = None,
    supply: Any = None,
    inbound_rate: float | None = None,
    inbound_costs: Any = None,
    unit_cost: Any = None,
    budget: float | None = None,
    min_load: Any = None,
    one_of: Any = None,
    today: Any = None,
    plant_cost: Any = None,
    detour: float | None = None,
    no_route: float | Iterable[float] | None = None,
    where: Mapping[str, Any] | None = None,
    each: str | None = None,
    currency: str | None = None,
    id: str | None = None,
    x: str | int | None = None,
    y: str | int | None = None,
    lat: str | int | None = None,
    lon: str | int | None = None,
    demand: Any = None,
    demand_table: Any = None,
    place: str | Iterable[str] | None = None,
    country: str | None = None,
    site_id: str | None = None,
    label: str | None = None,
    cost_columns: Iterable[str] | None = None,
    costs_rows: str | None = None,
    inbound_rows: str | None = None,
    unit: str | None = None,
    format: str | None = None,
    instance: int | None = None,
    sheet: str | None = None,
    sites_sheet: str | None = None,
    costs_sheet: str | None = None,
    demand_sheet: str | None = None,
    plants_sheet: str | None = None,
    inbound_sheet: str | None = None,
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
    """Choose centers, by default p of them so that Σ demand × distance is least. docs/locate.md has every argument.

    Returns a `Location`; a `CostCurve` where `p` is several values, such as `range(2, 13)` or "2..12"; or with `each`
    a `ScenarioComparison`.

    Args:
        customers, sites: a text file, a workbook, a map or Parquet; a DataFrame; or an array [n, 2]. With no `sites`,
            every customer is a candidate.
        costs: travel costs, as a wide or long table or an array [customers, sites].
        costs_rows: "customers" or "sites": what the rows of `costs` are.
        inbound_rows: "plants" or "sites": what the rows of `inbound_costs` are.
        no_route: a cost that means that there is no route, such as 9999, or several.
        detour: a factor on straight distances, to stand for roads.
        where: keeps the rows with these values, as in `{"year": 2025, "region": ["North", "East"]}`, in each table that
            has the column.
        each: a column. The question is answered for each of its values, and the answers are compared.
        open: ids of sites that must stay open, or a column that marks them. They count in p.
        today: the same, of today's centers, which may close. The answer is compared with them.
        capacity, min_load, fixed_cost, unit_cost: one number for all sites, one for each, or a column's name.
        plants, supply, inbound_rate, inbound_costs: where centers draw their loads from, how much each plant has, the
            cost of a unit of load × distance, and those distances as a table or an array [plants, sites].
        plant_cost: paid for each unit that a plant ships: one number for all, one for each, or a column's name.
        budget: the most that opening costs add up to.
        one_of: a column. Of sites that share a value there, one opens at most.
        radius, share: with no `objective`, the least cost at which that share of demand is served from so near.
        split: whether centers with capacities may share a customer.
        rate: the cost is then the opening costs + rate × Σ demand × distance. With `fixed_cost`, p may be left out.
        objective: "center" asks for the shortest longest trip, and "cover" for the most demand within `radius`, or
            with `share` for the fewest centers that cover that share of it.
        anywhere: whether centers may stand off the sites.
        id, x, y, lat, lon, demand, site_id, label, cost_columns: columns, where their names are not usual ones.
            `demand` may also be an array, or a Series or dict by id.
        demand_table, demand_sheet: demand by customer id, in another table. Several lines for one are summed.
        place, country: columns of towns' names and their regions, for a table with no coordinates.
        time_limit: seconds to spend, unless the answer is proven sooner. With none, a seed repeats its result.
        exact: close any gap that is left with HiGHS.
        algorithm, max_evals, swap_search: setting any of them runs one plain search, for comparing algorithms.
        out: a folder for the report, the tables and the map.

    >>> import gpucs
    >>> answer = gpucs.locate([[0, 0], [0, 1], [0, 2], [9, 0], [9, 4]], p=2, demand=[1, 1, 1, 1, 3])
    >>> answer.centers, answer.cost, answer.proven
    (['1', '4'], 6.0, True)
    """
    config = SearchConfig.check(
        algorithm=algorithm, options=options, population=population, max_evals=max_evals, swap_search=swap_search,
        exact=exact, runs=runs, seed=seed, device=device, dtype=dtype, compile=compile,
    )  # fmt: skip
    seconds = math.inf if time_limit is None else check_number("time_limit", time_limit, 0)
    goal = Goal.check(
        objective=objective, radius=radius, share=share, rate=rate, max_distance=max_distance, split=split,
        anywhere=anywhere, inbound_rate=inbound_rate, budget=budget, currency=currency,
    )  # fmt: skip
    has_capacities = capacity is not None or format in ("pmedcap", "cap")
    flags = {
        "-p": p is not None,
        "--costs": costs is not None or costs_sheet is not None or format in ("pmed", "uncap", "cap"),
        "--capacity": has_capacities,
        "--fixed-cost": fixed_cost is not None or format in ("uncap", "cap"),
        "--plants": any(given is not None for given in (plants, plants_sheet, inbound_costs, inbound_sheet)),
        "--inbound-costs": inbound_costs is not None or inbound_sheet is not None,
    }
    others = {
        "--supply": supply, "--inbound-rate": inbound_rate, "--unit-cost": unit_cost, "--budget": budget,
        "--min-load": min_load, "--one-of": one_of, "--share": share, "--no-route": no_route,
    }  # fmt: skip
    flags |= {flag: value is not None for flag, value in others.items()}
    goal.check_with({flag for flag, is_given in flags.items() if is_given})
    sources = Sources(
        files={
            "customers": customers, "sites": sites, "costs": costs, "demand": demand_table, "plants": plants,
            "inbound costs": inbound_costs,
        },
        sheets={
            "customers": sheet, "sites": sites_sheet, "costs": costs_sheet, "demand": demand_sheet,
            "plants": plants_sheet, "inbound costs": inbound_sheet,
        },
        columns={"id": id, "x": x, "y": y, "lat": lat, "lon": lon},
        amounts={
            "demand": demand, "capacity": capacity, "opening cost": fixed_cost, "unit cost": unit_cost,
            "minimum load": min_load, "supply": supply, "plant cost": plant_cost,
        },
        rows={"costs": costs_rows, "inbound costs": inbound_rows}, picks={"open": open, "today": today},
        where=check_where(where), no_route=_check_no_route(no_route), counts_money=objective == "median",
        label=label, site_id=site_id, towns=Towns.check(place, country, out), one_of=one_of, cost_columns=cost_columns,
        unit=unit, format=format, instance=instance, decimal=decimal, encoding=encoding,
    )  # fmt: skip
    has_side_rules = any(given is not None for given in (supply, budget, min_load, one_of))
    has_side_rules |= share is not None and not goal.counts_centers
    config = config.with_kernels(has_capacities, has_side_rules)
    if detour is not None and not 1 <= check_number("detour", detour) <= MAX_DETOUR:
        raise InputError(f"--detour is a factor from 1 to {MAX_DETOUR}, not {detour!r}: 30% longer is 1.3.")
    are_sites_alike = all(isinstance(amount, numbers.Real | None) for amount in (capacity, fixed_cost))

    instances = {"": assemble(sources)} if each is None else assemble_each(sources, str(each))
    for given in instances.values():
        given.warnings += doubts(given, checks_costs=format is None and math.inf not in sources.no_route)
    for warning in dict.fromkeys(warning for given in instances.values() for warning in given.warnings):
        warnings.warn(warning, AmbiguityWarning, stacklevel=2)
    effort = Budget.of_seconds(seconds)
    scenarios = {}
    for name, given in instances.items():
        with in_scenario(each, name):
            question = Question.check(given if detour is None else given.with_detour(detour), goal, p, are_sites_alike)
        own = config.for_instance(question.instance, has_side_rules, question.is_plain, may_add_runs=runs is None)
        scenarios[name] = Scenario(question, own)
    if each is not None and question.is_curve:
        raise InputError("--each compares one answer for each scenario. Give one -p, or let --fixed-cost decide.")
    if out is not None:
        _check_out(Path(out), sources.paths, question, None if each is None else list(scenarios))

    result: Any
    if each is None:
        result = question.answer(own, effort, sources.paths, progress)
    else:
        result = compare_scenarios(str(each), scenarios, effort, sources.paths, progress)
    if out is not None:
        result.save(out)
    return result


def _check_no_route(given: Any) -> list[float]:
    values = [] if given is None else one_or_many(given)
    return [math.inf if value == math.inf else check_number("no_route", value) for value in values]


def _check_out(folder: Path, inputs: list[Path], question: Question, scenarios: list[str] | None) -> None:
    """Before the search, which may take long."""
    if scenarios:
        check_folder(folder, inputs, SCENARIO_FILES, folder_names(scenarios))
    elif question.is_curve:
        check_folder(folder, inputs, CURVE_FILES, [f"p{p}" for p in question.counts])
    else:
        check_folder(folder, inputs)
