"""gpucs compare: set algorithms side by side on a suite, with statistics."""

import argparse
from typing import Any

import gpucs
from gpucs.cli import shared
from gpucs.cli.loading import listed, load_algorithm, load_suite, users_mistakes
from gpucs.engine.values import parse_value
from gpucs.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--algorithms",
        nargs="+",
        default=["dmql-cs,cs,l-shade"],
        metavar="A,B",
        help="names or file.py:Class, each with any options, as in dmql-cs:M=1:population=50. The first is tested "
        "against the others (default: dmql-cs,cs,l-shade)",
    )
    parser.add_argument("--suite", nargs="+", default=["classic"], help=f"{shared.SUITE_HELP} (default: classic)")
    parser.add_argument(
        "--others",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="results from elsewhere, with the columns algorithm, problem, and fun or else mean, std and runs",
    )
    parser.add_argument("--timing", action="store_true", help="also make CEC's table of time, on the first problem")
    shared.add_study_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    with users_mistakes(), shared.executor(arguments) as executor:
        result = gpucs.compare(
            _contenders(arguments.algorithms),
            load_suite(arguments),
            **shared.search_keywords(arguments),
            floor=arguments.floor,
            others=arguments.others,
            timing=arguments.timing,
            out=arguments.out,
            executor=executor,
            block_size=arguments.block_size,
        )
    tests = {"wilcoxon": result.wilcoxon.to_dict("records"), "posthoc": result.posthoc.to_dict("records")}
    content = {
        "means": result.means.to_dict("index"),
        "ranks": result.ranks.mean().to_dict(),
        "tests": {"friedman": result.friedman} | tests,
        "summary": result.summary.to_dict("records"),
        "times": result.times.to_dict("records"),
        "notes": result.notes,
    }
    shared.show(arguments, content, result.report(arguments.style))
    return 0


def _contenders(texts: list[str]) -> dict[str, tuple[Any, dict[str, Any]]]:
    """By label. An option may follow its algorithm after a colon, a comma or a space."""
    from gpucs.algorithms import find_algorithm

    named: list[tuple[str, list[str]]] = []
    for text in listed(texts):
        parts = text.split(":")
        options: list[str] = []
        while parts and "=" in parts[-1]:
            options.insert(0, parts.pop())
        if parts:
            named.append((":".join(parts), []))
        if not named:
            raise InputError(f"In --algorithms, {text!r} must follow the algorithm that it is an option of.")
        named[-1][1].extend(options)
    contenders = {}
    for reference, options in named:
        algorithm = find_algorithm(load_algorithm(reference))
        values = shared.assignments(options, "--algorithms")
        label = f"{algorithm.name} ({', '.join(map('='.join, values.items()))})" if values else algorithm.name
        if label in contenders:
            raise InputError(f"--algorithms names {label} twice. Drop one, or give it other options.")
        contenders[label] = algorithm, {name: parse_value(value) for name, value in values.items()}
    return contenders
