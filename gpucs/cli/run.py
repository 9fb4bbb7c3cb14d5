"""gpucs run: minimize a function, in many runs at once."""

import argparse
from typing import TYPE_CHECKING

import gpucs
from gpucs.cli import shared
from gpucs.cli.loading import load_problem, users_mistakes

if TYPE_CHECKING:
    from gpucs.optimize.result import Result

KEYS = "fun x funs nfev seed device path compiled seconds compile_seconds success message strategy_wins"
ADVICE = "The search was still improving when it ended. For a better answer, try --algorithm q-cuckoo."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help=shared.PROBLEM_HELP)
    shared.add_algorithm_arguments(parser)
    shared.add_search_arguments(parser)
    parser.add_argument("--target", type=float, help="stop once every run has a value this good")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="stop after this long")
    parser.add_argument("--checkpoint", metavar="FILE", help="save here every few seconds, and resume from here")
    parser.add_argument("--name", help="stands for your function in the checkpoint, so that you can mend it and resume")


def execute(arguments: argparse.Namespace) -> int:
    from gpucs.storage.files import make_folder, to_json, write_text, writing_outputs

    folder = make_folder(arguments.out) if arguments.out else None
    with users_mistakes():
        result = gpucs.minimize(
            **load_problem(arguments),
            **shared.search_keywords(arguments),
            options=shared.options(arguments),
            target=arguments.target,
            time_limit=arguments.time_limit,
            checkpoint=arguments.checkpoint,
            name=arguments.name,
        )
    content = {key: getattr(result, key) for key in KEYS.split()}
    content["advice"] = advice = ADVICE if arguments.algorithm.lower() == "dmql-cs" and _is_improving(result) else None
    shared.show(arguments, content, "\n".join(filter(None, [_describe(result, arguments), advice])))
    if folder:
        from gpucs.report.plots import save_convergence
        from gpucs.storage.manifest import make_manifest

        settings = {name: value for name, value in vars(arguments).items() if name not in ("command", "json", "out")}
        stored = make_manifest("run", settings) | content | {"xs": result.xs}
        curves = {arguments.algorithm: (result.history_evals, result.history)}
        with writing_outputs():
            write_text(folder / "result.json", to_json(stored, indent=1))
            save_convergence(folder / "convergence.png", {arguments.problem: curves})
    return 0 if result.success else 1 if result.failed.all() else 130


def _is_improving(result: "Result") -> bool:
    """Whether half the runs gained in their last fifth, by more than a trace of their value and whole gain."""
    import numpy as np

    history = np.nan_to_num(result.history / 4)  # with room for differences
    earlier = np.searchsorted(result.history_evals, 0.8 * result.nfev, "right") - 1
    recent, whole = (abs(history[:, column] - history[:, -1]) for column in (max(earlier, 0), 0))
    is_gaining = recent > np.maximum(1e-6 * abs(history[:, -1]), 1e-14 * np.minimum(whole, 1e6))
    return "target" not in result.message and bool(is_gaining.mean() >= 0.5)


def _describe(result: "Result", arguments: argparse.Namespace) -> str:
    import numpy as np

    runs = len(result.funs)
    worst = result.funs.min() if arguments.maximize else result.funs.max()
    compiling = f", after {result.compile_seconds:.1f} s of compiling" if result.compiled else ""
    point = np.array2string(result.x, formatter={"float_kind": "{:.6g}".format}, threshold=8, max_line_width=120)
    lines = [
        f"{arguments.algorithm} on {arguments.problem}, D = {len(result.x)}: {runs} run{'s' * (runs > 1)} of "
        f"{result.nfev:,} evaluations, seed {result.seed}. {result.message}",
        f"best {result.fun:.6g}   median {np.median(result.funs):.6g}   worst {worst:.6g}",
        f"best point {point}",
    ]
    total = sum(wins.sum() for wins in result.strategy_wins.values())
    if total:
        shares = (f"{name} {wins.sum() / total:.0%}" for name, wins in result.strategy_wins.items())
        lines.append(f"winning step strategies: {', '.join(shares)}")
    return "\n".join([*lines, f"{result.seconds:.2f} s on {result.device} ({result.path}{compiling})"])
