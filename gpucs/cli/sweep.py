"""gpucs sweep: run a grid of settings, resumably, and say which is best."""

import argparse

import gpucs
from gpucs.cli import shared
from gpucs.cli.loading import load_problem, users_mistakes
from gpucs.report.tables import format_table

MAX_ROWS = 60


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_problem_arguments(parser)
    parser.add_argument(
        "--grid",
        action="extend",
        nargs="+",
        required=True,
        metavar="NAME=V1,V2",
        help="an option and its values: M=1..5, gamma=0.1,0.5 or pa=0..1:0.25",
    )
    parser.add_argument("--name", help="stands for your function under --out, so that you can mend it and resume")
    shared.add_worker_arguments(parser)


def execute(arguments: argparse.Namespace) -> int:
    with users_mistakes(), shared.executor(arguments) as executor:
        result = gpucs.sweep(
            **load_problem(arguments),
            **shared.engine_keywords(arguments),
            grid=shared.assignments(arguments.grid, "--grid"),
            options=shared.options(arguments),
            out=arguments.out,
            name=arguments.name,
            executor=executor,
            block_size=arguments.block_size,
        )
    summary = result.summary
    shown = summary.drop(columns=["runs", "best", "worst", "p_vs_best"])
    heading = "Each cell's median, with its 95% confidence interval:"
    if len(shown) > MAX_ROWS:
        shown = shown.sort_values("median", ascending=not arguments.maximize).head(MAX_ROWS)
        heading = f"The best {MAX_ROWS} of {len(summary):,} cells, with a 95% confidence interval for each median:"
    content = {"rows": result.rows.to_dict("records"), "summary": summary.to_dict("records")}
    content |= {"best": result.best, "verdict": result.verdict, "seed": arguments.seed}
    shared.show(arguments, content, f"{heading}\n{format_table(shown)}\n\n{result.verdict}")
    return 0
