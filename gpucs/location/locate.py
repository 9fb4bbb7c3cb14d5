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
from gpucs.storage.files import PathLike, save_or_warn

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
    """Choose where to put centers. By default, it opens p sites so that Σ demand × distance is least.

    Tables may be text files, workbooks, maps, Parquet files or DataFrames. Columns with usual names, such as "latitude"
    or "demand", are found without being named.

    Args:
        customers: A table with a row for each customer, or an array of places `[n, 2]`.
        p: The number of centers. Several values, such as `range(2, 13)` or "2..12", give a curve. It may be left out
            where opening costs, a budget or a `share` to cover decide it.
        sites: A table or an array of the candidate sites. By default every customer is a candidate.
        costs: Your own distances or travel costs, as a wide or a long table, or an array `[customers, sites]`.
        open: The ids of sites that must stay open, or a column that marks them. They count in `p`.
        max_distance: The longest trip that is allowed.
        capacity: The most demand that a center can handle. It is one number for all sites, a number for each, or the
            name of a column.
        split: Whether centers with capacities may share a customer.
        fixed_cost: The cost of opening a site. It is one number for all sites, a number for each, or the name of a
            column.
        rate: The cost of carrying one unit of demand for one unit of distance. The default is 1.
        objective: "median" asks for the least cost, and "center" for the shortest longest trip. "cover" asks for the
            most demand within `radius`, or with `share` for the fewest centers that cover that share.
        radius: The distance within which a customer counts as covered.
        share: The share of all demand, from 0 to 1, that must be served from within `radius`.
        anywhere: Whether centers may stand off the sites. The answer then has no proof.
        plants: A table or an array of the plants from which centers draw their loads.
        supply: The most that a plant can ship: one number for all, a number for each, or the name of a column.
        inbound_rate: The cost of carrying one unit for one unit of distance from a plant. The default is `rate`.
        inbound_costs: Your own distances or costs from the plants, as a table or an array `[plants, sites]`.
        unit_cost: The cost of each unit that a center handles. It is one number for all sites, a number for each, or
            the name of a column.
        budget: The most that the opening costs may add up to.
        min_load: The least demand that an open center must handle. It is one number for all sites, a number for each,
            or the name of a column.
        one_of: A column of the sites. Of the sites that share a value there, one opens at most.
        today: The ids of today's centers, or a column that marks them. They may close, and the answer is compared with
            them.
        plant_cost: The cost of each unit that a plant ships: one number for all, a number for each, or the name of a
            column.
        detour: A factor from 1 to 10 on straight distances, to stand for roads.
        no_route: A cost that means that there is no route, such as 9999, or a list of them.
        where: Keeps only the rows with these values, in each table that has the column. An example is `{"year": 2025,
            "region": ["North", "East"]}`.
        each: A column, such as a year or a scenario. The question is answered for each of its values, and the answers
            are compared.
        currency: The text to show with money, such as "$" or "EUR".
        id: The column of the customers' ids.
        x: The column of planar x coordinates.
        y: The column of planar y coordinates.
        lat: The column of latitudes. For an array, it is the column's position.
        lon: The column of longitudes. For an array, it is the column's position.
        demand: The column of demand. It may also be one number, an array, or a Series or a dict by id.
        demand_table: Another table that has the demand by customer id. Several lines for one customer are summed.
        place: The column of towns' names, and perhaps one of their regions, for a table with no coordinates. It needs
            the extra `places`.
        country: The code of those towns' country, such as "US".
        site_id: The column of the sites' ids.
        label: A column of names to show beside the ids.
        cost_columns: The columns of a long table of costs: the customer, the site and the cost.
        costs_rows: What the rows of `costs` are: "customers" or "sites".
        inbound_rows: What the rows of `inbound_costs` are: "plants" or "sites".
        unit: "km" or "miles" for latitudes and longitudes. For other distances it is only a label.
        format: The format of a benchmark file: "pmed", "pmedcap", "uncap", "cap" or "tsplib".
        instance: Which instance of a "pmedcap" file to take, counting from 1.
        sheet: The sheet of a workbook, or the layer of a map, that has the customers.
        sites_sheet: The sheet that has the sites.
        costs_sheet: The sheet that has the travel costs.
        demand_sheet: The sheet that has the demand.
        plants_sheet: The sheet that has the plants.
        inbound_sheet: The sheet that has the inbound costs.
        decimal: The decimal mark, "." or ",", where a file leaves it open.
        encoding: The encoding of text files, such as "cp1251". UTF-8 and UTF-16 are recognized without it.
        time_limit: The seconds to search for, unless the answer is proven sooner. With no limit, a seed repeats its
            result.
        exact: Whether to close any gap that is left with the exact solver, HiGHS. That can take very long.
        runs: The number of runs of the search. The default is 30 on a small instance, and otherwise 1.
        seed: The seed of all random draws.
        device: "cpu", "cuda" or "cuda:N". "auto" takes a GPU where that is estimated to end sooner.
        dtype: The precision of the search: float64 or float32. The cost and the bound are always in float64.
        compile: "auto" and "on" use the C++ kernels where there is a compiler. "off" runs in torch, far more slowly.
        algorithm: Another algorithm than "dmql-cs" runs one plain search, which serves to compare algorithms.
        options: The algorithm's options by name.
        population: The number of nests in each run. By default it suits the instance.
        max_evals: A budget of evaluations. Giving one runs one plain search.
        swap_search: False runs one plain search, and leaves out its swap search.
        out: A folder for the report, the tables and the map. A file that is open in another program keeps its older
            content, and a `Notice` names it.
        progress: Whether to show a progress bar on standard error.

    Returns:
        A `Location`. It is a `CostCurve` where `p` has several values, and a `ScenarioComparison` with `each`.

    Raises:
        Infeasible: No centers meet the limits, or none were found that do.

    Examples:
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
        save_or_warn(result.save, out)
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
