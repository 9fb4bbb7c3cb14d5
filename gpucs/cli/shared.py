"""Flags and helpers that several commands share."""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from concurrent.futures import Executor
from typing import Any

from gpucs.cli.loading import load_rules
from gpucs.engine.values import parse_value
from gpucs.errors import InputError
from gpucs.report.tables import STYLES

PROBLEM_HELP = "a name such as rastrigin or cec2013-f12, or file.py:function"
SUITE_HELP = (
    "classic, shifted, paper, cec2013, cec2017, cec2022 or engineering; or problems, such as "
    "sphere,cec2013-f12,file.py:function"
)


def add_engine_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--seed", type=int, default=0, help="the seed of all random draws (default: 0)")
    parser.add_argument("--device", default="auto", help="auto, cpu, cuda or cuda:N (default: auto)")
    parser.add_argument(
        "--dtype", default="float64", choices=("float64", "float32"), help="the precision (default: float64)"
    )
    parser.add_argument("--compile", default="auto", choices=("auto", "on", "off"), help="whether to build C++")
    parser.add_argument("--population", type=int, help="nests in each run (default: the algorithm's own)")


def engine_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    names = ("seed", "device", "dtype", "compile", "population", "max_evals", "runs")
    return {name: getattr(arguments, name) for name in names} | {"progress": sys.stderr.isatty()}


def add_algorithm_arguments(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--algorithm", default="dmql-cs", help="a name such as cs or l-shade, or file.py:Class")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help="an option, such as M=5")


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    add_engine_arguments(parser)
    parser.add_argument("--dim", type=int, help="dimensions (default: 30, or 10 for cec2022)")
    parser.add_argument("--runs", type=int, default=30, help="independent runs (default: 30)")
    parser.add_argument(
        "--max-evals", type=parse_value, metavar="N", help="evaluations in each run (default: 10,000 x dim)"
    )
    parser.add_argument("--cec-data", metavar="DIR", help="a folder of the official CEC files")
    parser.add_argument("--bounds", nargs=2, type=float, metavar=("LOW", "HIGH"), help="the bounds of every coordinate")
    parser.add_argument(
        "--inputs",
        default="torch",
        choices=("torch", "numpy", "vector"),
        help="what the function takes: a batch in torch or NumPy, or one vector",
    )
    parser.add_argument("--maximize", action="store_true", help="look for the largest value")
    parser.add_argument("--constraints", metavar="FILE.py:NAME", help="one or a list of SciPy's constraints")
    parser.add_argument("--integrality", metavar="FLAGS", help="1 if all coordinates are whole, or as in 1,0,1")


def search_keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    return (
        engine_keywords(arguments)
        | load_rules(arguments)
        | {"inputs": arguments.inputs, "maximize": arguments.maximize}
    )


def add_study_arguments(parser: argparse.ArgumentParser) -> None:
    add_search_arguments(parser)
    parser.add_argument("--floor", type=float, help="errors below this count as 0 (CEC's rule is 1e-8)")
    parser.add_argument("--style", default="text", choices=STYLES, help="the format of the printed tables")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="run the blocks in N local processes; -1 for all cores")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run the blocks on this Dask cluster")
    parser.add_argument(
        "--block-size", type=int, metavar="RUNS", help="runs that advance together (default: what suits the device)"
    )


@contextlib.contextmanager
def executor(arguments: argparse.Namespace) -> Iterator[Executor | None]:
    from gpucs.engine.pool import check_workers, local_workers
    from gpucs.study.cluster import dask_workers

    with contextlib.ExitStack() as stack:
        if arguments.scheduler:
            yield stack.enter_context(dask_workers(arguments.scheduler))
        elif arguments.workers is not None:
            yield stack.enter_context(local_workers(check_workers(arguments.workers, "--workers")))
        else:
            yield None


def assignments(texts: list[str], flag: str) -> dict[str, str]:
    pairs = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{flag} takes NAME=VALUE, such as gamma=0.5, not {text!r}.")
        if name in pairs:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {name: parse_value(value) for name, value in assignments(arguments.set, "--set").items()}


def show(arguments: argparse.Namespace, content: Any, text: str) -> None:
    from gpucs.storage.files import to_json

    print(to_json(content) if arguments.json else text.rstrip())
