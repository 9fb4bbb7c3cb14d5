"""gpucs locate: place centers, for the least cost or the best service."""

import argparse
import warnings

import gpucs
from gpucs.cli import shared
from gpucs.cli.loading import load_algorithm, users_mistakes
from gpucs.engine.values import parse_value
from gpucs.errors import AmbiguityWarning

PASSED_ON = (
    "p sites costs open max_distance capacity id x y lat lon demand site_id cost_columns unit format instance sheet "
    "costs_rows sites_sheet costs_sheet decimal encoding time_limit exact swap_search out "
    "split fixed_cost rate objective radius share anywhere label"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", metavar="FILE", help="the customers (default: the paper's 40 cities)")
    parser.add_argument("-p", help="how many centers; 2..12 gives the curve of cost against their number")

    rules = parser.add_argument_group("the problem")
    rules.add_argument("--sites", metavar="FILE", help="candidate sites (default: every customer)")
    rules.add_argument("--costs", metavar="FILE", help="your own travel costs, as a wide or a long table")
    rules.add_argument("--open", action="append", default=[], metavar="ID,ID", help="open sites, counted in p")
    rules.add_argument("--max-distance", type=float, metavar="D", help="the longest allowed distance")
    rules.add_argument("--capacity", type=parse_value, help="one number for all sites, or the name of a column")
    rules.add_argument("--split", action="store_true", help="let centers with capacities share a customer")
    rules.add_argument("--anywhere", action="store_true", help="let centers stand off the sites")
    rules.add_argument("--unit", help="km or miles for latitudes and longitudes (default: km); otherwise a label")

    goal = parser.add_argument_group("what counts (default: demand x distance)")
    goal.add_argument(
        "--fixed-cost", type=parse_value, metavar="NUMBER|COLUMN", help="of opening a site; -p may then be left out"
    )
    goal.add_argument("--rate", type=float, metavar="R", help="the cost of a unit of demand x distance (default: 1)")
    goal.add_argument(
        "--objective",
        default="median",
        choices=("median", "center", "cover"),
        help="the total cost, the longest trip, or the demand beyond --radius",
    )
    goal.add_argument("--radius", type=float, metavar="D", help="within which a customer is covered")
    goal.add_argument("--share", type=parse_value, metavar="S", help="find the fewest centers that cover it, as in 0.8")

    reading = parser.add_argument_group(
        "reading files (usual names are found without these; with no header, give letters)"
    )
    for name in ("id", "x", "y", "lat", "lon", "demand", "site-id"):
        reading.add_argument(f"--{name}", metavar="COLUMN")
    reading.add_argument("--label", metavar="COLUMN", help="names to show beside the ids")
    reading.add_argument("--cost-columns", metavar="CUSTOMER,SITE,COST", help="of a long table")
    reading.add_argument("--costs-rows", choices=("customers", "sites"), help="what the rows of the costs are")
    for flag, role in (("--sheet", "customers"), ("--sites-sheet", "sites"), ("--costs-sheet", "costs")):
        reading.add_argument(flag, metavar="NAME", help=f"the sheet of a workbook, or layer of a map, with the {role}")
    reading.add_argument("--decimal", metavar="MARK", help="the decimal mark, . or , where a file leaves it open")
    reading.add_argument("--encoding", help="such as cp1251")
    reading.add_argument(
        "--format", choices=("pmed", "pmedcap", "tsplib", "uncap", "cap"), help="an OR-Library or TSPLIB file"
    )
    reading.add_argument("--instance", type=int, metavar="N", help="of a pmedcap file (default: 1)")

    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="search this long, or until proven")
    parser.add_argument("--exact", action="store_true", help="close any gap that is left with HiGHS")
    parser.add_argument("--runs", type=int, help="runs of the search (default: 30 on a small instance, else 1)")
    shared.add_engine_arguments(parser)
    shared.add_algorithm_arguments(parser)
    parser.add_argument("--max-evals", type=parse_value, metavar="N", help="run one plain search of this budget")
    parser.add_argument("--no-swap-search", dest="swap_search", action="store_false", help="a plain search without it")


def execute(arguments: argparse.Namespace) -> int:
    import problems

    if not arguments.json:
        warnings.simplefilter("ignore", AmbiguityWarning)  # the text shows them
    with users_mistakes():
        result = gpucs.locate(
            problems.CITIES40 if arguments.file is None and arguments.costs is None else arguments.file,
            **{name: getattr(arguments, name) for name in PASSED_ON.split()},
            **shared.engine_keywords(arguments),
            algorithm=load_algorithm(arguments.algorithm),
            options=shared.options(arguments),
        )
    shared.show(arguments, result.to_dict(), result.summary())
    return 0
