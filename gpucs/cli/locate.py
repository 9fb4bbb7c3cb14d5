"""gpucs locate: place centers, for the least cost or the best service."""

import argparse
import inspect
import warnings
from typing import Any

import gpucs
from gpucs.cli import shared
from gpucs.cli.loading import load_algorithm, users_mistakes
from gpucs.engine.values import parse_value
from gpucs.errors import AmbiguityWarning, InputError

AMOUNT: dict[str, Any] = {"type": parse_value, "metavar": "NUMBER|COLUMN"}
# The other arguments of `locate` are passed on by their own names.
NOT_PASSED_ON = {"customers", "algorithm", "options", "progress", "where"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="the customers (default: 40 example cities)")

    add = parser.add_argument_group("Where may centers go, and how many?").add_argument
    add("-p", help="how many centers; 2..12 gives the curve of cost against their number")
    add("--sites", metavar="FILE", help="candidate sites (default: every customer)")
    add("--anywhere", action="store_true", help="let centers stand off the sites")
    add("--open", action="append", default=[], metavar="IDS|COLUMN", help="sites that must stay open, counted in p")
    add("--today", action="append", metavar="IDS|COLUMN", help="today's centers, to compare with; they may close")

    add = parser.add_argument_group("What does it cost? (default: demand x distance)").add_argument
    add("--rate", type=float, metavar="R", help="the cost of a unit of demand x distance (default: 1)")
    add("--costs", metavar="FILE", help="your own distances or travel costs, as a wide or a long table")
    add("--no-route", action="append", type=float, metavar="VALUE", help="a cost that means no route, such as 9999")
    add("--detour", type=float, metavar="F", help="a factor on straight distances, to stand for roads, such as 1.3")
    add("--fixed-cost", **AMOUNT, help="the cost of opening a site; -p may then be left out")
    add("--unit-cost", **AMOUNT, help="the cost of each unit that a center handles")
    add("--currency", metavar="TEXT", help="shown with money, such as $ or EUR")
    add("--unit", help="km or miles for latitudes and longitudes (default: km); otherwise a label")

    add = parser.add_argument_group("Where do the goods come from?").add_argument
    add("--plants", metavar="FILE", help="the plants that the centers draw their loads from")
    add("--supply", **AMOUNT, help="the most that a plant ships (default: no limit)")
    add("--plant-cost", **AMOUNT, help="the cost of each unit that a plant ships")
    add("--inbound-rate", type=float, metavar="R", help="like --rate, for the trips from plants (default: --rate)")
    add("--inbound-costs", metavar="FILE", help="your own distances or costs between plants and sites")

    add = parser.add_argument_group("What rules must hold?").add_argument
    add("--capacity", **AMOUNT, help="the most that a center handles")
    add("--split", action="store_true", help="let centers share a customer")
    add("--min-load", **AMOUNT, help="the least that an open center handles")
    add("--budget", type=parse_value, metavar="B", help="the most that opening costs add up to")
    add("--one-of", metavar="COLUMN", help="of sites that share a value there, one opens at most")
    add("--max-distance", type=float, metavar="D", help="the longest allowed trip")
    add("--radius", type=float, metavar="D", help="the distance within which a customer counts as covered")
    add("--share", type=parse_value, metavar="S", help="the share of demand that must be covered, as in 0.8")

    add = parser.add_argument_group("Does service count, rather than cost?").add_argument
    add(
        "--objective",
        default="median",
        choices=("median", "center", "cover"),
        help="what to minimize: the cost; the longest trip; or the demand beyond --radius, and with --share the "
        "number of centers",
    )

    add = parser.add_argument_group("Which rows count?").add_argument
    add("--where", action="append", metavar="COLUMN=VALUE[,VALUE]", help="keep those rows, in each table that has it")
    add("--each", metavar="COLUMN", help="answer for each year or scenario in it, and compare the answers")

    add = parser.add_argument_group("Which column is which? (by name or letter; usual names need no flag)").add_argument
    add("--id", metavar="COLUMN", help="the customers' ids")
    add("--x", metavar="COLUMN", help="planar x coordinates")
    add("--y", metavar="COLUMN", help="planar y coordinates")
    add("--lat", metavar="COLUMN", help="latitudes")
    add("--lon", metavar="COLUMN", help="longitudes")
    add("--demand", metavar="COLUMN", help="the customers' demand; 1 weighs them all alike")
    add("--site-id", metavar="COLUMN", help="the sites' ids")
    add("--demand-table", metavar="FILE", help="demand by customer id; several lines for one are summed")
    add("--place", metavar="TOWN[,REGION]", help="columns of towns' names, where a table has no coordinates")
    add("--country", metavar="CODE", help="the country of those towns, such as US")
    add("--label", metavar="COLUMN", help="names to show beside the ids")
    add("--cost-columns", metavar="CUSTOMER,SITE,COST", help="the columns of a long table of costs")
    add("--costs-rows", choices=("customers", "sites"), help="what the rows of the costs are")
    add("--inbound-rows", choices=("plants", "sites"), help="what the rows of the inbound costs are")

    add = parser.add_argument_group("Which sheet, and how is the file written?").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or layer of a map, with the customers")
    for role in ("sites", "costs", "demand", "plants"):
        add(f"--{role}-sheet", metavar="NAME", help=f"the sheet with the {role}")
    add("--inbound-sheet", metavar="NAME", help="the sheet with the inbound costs")
    add("--decimal", metavar="MARK", help="the decimal mark, . or , where a file leaves it open")
    add("--encoding", help="the encoding of text files, such as cp1251")
    add("--format", choices=("pmed", "pmedcap", "tsplib", "uncap", "cap"), help="an OR-Library or TSPLIB file")
    add("--instance", type=int, metavar="N", help="which instance of a pmedcap file (default: 1)")

    add = parser.add_argument_group("How long should it search?").add_argument
    add("--time-limit", type=float, metavar="SECONDS", help="search this long, or until proven")
    add("--exact", action="store_true", help="close any gap that is left with HiGHS")
    add("--runs", type=int, help="runs of the search (default: 30 on a small instance, else 1)")
    add("--max-evals", type=parse_value, metavar="N", help="run one plain search of this budget")
    add("--no-swap-search", dest="swap_search", action="store_false", help="run one plain search, with no swap search")

    group = parser.add_argument_group("How does the search run?")
    shared.add_engine_arguments(group)
    shared.add_algorithm_arguments(group)


def _where(conditions: list[str] | None) -> dict[str, list[str]]:
    where: dict[str, list[str]] = {}
    for condition in conditions or ():
        column, sign, values = condition.partition("=")
        if not sign:
            raise InputError(f"--where takes a column and its values, as in year=2025, not {condition!r}.")
        where.setdefault(column.strip(), []).append(values)
    return where


def execute(arguments: argparse.Namespace) -> int:
    import problems

    if not arguments.json:
        warnings.simplefilter("ignore", AmbiguityWarning)  # the text shows them
    passed_on = inspect.signature(gpucs.locate).parameters.keys() - NOT_PASSED_ON
    with users_mistakes():
        result = gpucs.locate(
            problems.CITIES40 if arguments.file is None and arguments.costs is None else arguments.file,
            **{name: getattr(arguments, name) for name in passed_on} | shared.engine_keywords(arguments),
            where=_where(arguments.where),
            algorithm=load_algorithm(arguments.algorithm),
            options=shared.options(arguments),
        )
    shared.show(arguments, result.to_dict(), result.summary())
    return 0
