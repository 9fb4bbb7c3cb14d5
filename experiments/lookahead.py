"""Does the paper's M = 3, γ = 0.5 hold up on a suite, when every setting gets the same evaluations?"""

import shutil
from pathlib import Path

import gpucs
import problems
from experiments.common import RESULTS, WORK, publish, table

FLOOR = 1e-8
PUBLISHED = Path(__file__).parents[1] / "docs" / "examples" / "cec2013-published.csv"
BASELINES = ("cs", "de", "pso", "gwo", "woa", "cma-es", "l-shade")
SWEEPS = {  # by the dimensions: the competition's budget, and the values of γ
    10: (200_000, "0.1..0.9"),
    20: (1_000_000, "0.5,0.9"),
}


def swept(dim: int) -> tuple[gpucs.SweepResult, list[str]]:
    budget, gammas = SWEEPS[dim]
    folder = WORK / "lookahead" / f"cec2022-{dim}"
    grid = {"M": "1..5", "gamma": gammas}
    suite = problems.suite("cec2022", dim)
    result = gpucs.sweep(suite, grid=grid, max_evals=budget, floor=FLOOR, out=folder, progress=True)
    shutil.copy(folder / "heatmap.png", RESULTS / f"lookahead-{dim}.png")
    standings = result.standings.query("gamma == 0.5").round({"mean_rank": 2})
    parts = [
        f"## CEC 2022, D = {dim}, 30 runs of {budget:,} evaluations",
        result.verdict,
        f"![Mean ranks of M and γ](lookahead-{dim}.png)",
        "The standings at γ = 0.5. The last two columns count the problems on which a paired test tells a setting from "
        "the best.",
        table(standings),
    ]
    return result, parts


def compared(best: dict[str, float]) -> list[str]:
    """On another suite than the one that chose the winner."""
    folder = WORK / "lookahead" / "cec2013"
    winner = {f"dmql-cs (M={best['lookahead']})": ("dmql-cs", best), "dmql-cs": "dmql-cs"}
    contenders = winner | {name: name for name in BASELINES}
    suite = problems.suite("cec2013", 30)
    result = gpucs.compare(contenders, suite, floor=FLOOR, others=PUBLISHED, out=folder, progress=True)
    shutil.copy(folder / "critical-difference.png", RESULTS / "lookahead-rivals.png")
    return [
        "## The winner beside the baselines and a published table",
        "CEC 2013, D = 30, 30 runs of 300,000 evaluations. The published results are Tanabe and Fukunaga's (2013).",
        "![Critical-difference diagram](lookahead-rivals.png)",
        table(result.tables()["standings"]),
        *result.notes,
    ]


def main() -> None:
    sweeps = [swept(dim) for dim in SWEEPS]
    parts = [part for _, own in sweeps for part in own] + compared(sweeps[0][0].best)
    method = "On each problem the settings are ranked by their median error. Errors below 1e-8 count as 0."
    publish(RESULTS / "lookahead.md", "Look-ahead depth and discount", "lookahead", method, *parts)


if __name__ == "__main__":
    main()
