"""gpucs sweep: run a grid of settings on a problem or a suite, resumably, and say which is best."""

import argparse

import gpucs
from gpucs.cli import shared
from gpucs.cli.loading import load_algorithm, load_problem, load_suite, users_mistakes
from gpucs.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", nargs="?", metavar="PROBLEM", help=shared.PROBLEM_HELP)
    parser.add_argument("--suite", nargs="+", help=f"in place of PROBLEM: {shared.SUITE_HELP}")
    parser.add_argument(
        "--grid",
        action="extend",
        nargs="+",
        required=True,
        metavar="NAME=V1,V2",
        help="an option and its values: M=1..5, gamma=0.1,0.5 or pa=0..1:0.25",
    )
    parser.add_argument("--name", help="stands for your function under --out, so that you can mend it and resume")
    shared.add_algorithm_arguments(parser)
    shared.add_study_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    if (arguments.problem is None) == (arguments.suite is None):
        raise InputError("Name either one problem or a --suite. See `gpucs sweep --help`.")
    with users_mistakes(), shared.executor(arguments) as executor:
        if arguments.suite:
            subject = {"fun": load_suite(arguments), "algorithm": load_algorithm(arguments.algorithm)}
        else:
            subject = load_problem(arguments)
        result = gpucs.sweep(
            **subject,
            **shared.search_keywords(arguments),
            grid=shared.assignments(arguments.grid, "--grid"),
            options=shared.options(arguments),
            floor=arguments.floor,
            out=arguments.out,
            name=arguments.name,
            executor=executor,
            block_size=arguments.block_size,
        )
    tables = {"rows": result.rows, "summary": result.summary, "standings": result.standings}
    content = {name: table.to_dict("records") for name, table in tables.items()}
    content |= {"best": result.best, "verdict": result.verdict, "seed": arguments.seed}
    shared.show(arguments, content, result.report(arguments.style))
    return 0
