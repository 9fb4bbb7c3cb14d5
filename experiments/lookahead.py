"""Does the paper's M = 3, γ = 0.5 hold up when every setting gets the same evaluations?"""

import shutil
from concurrent.futures import Executor

import gpucs
import problems
from experiments.common import CORES, RESULTS, WORK, publish, table
from gpucs.study.cluster import local_workers

FUNCTIONS = ("sphere", "rosenbrock", "ackley", "rastrigin")
BUDGETS = (100_000, 3_000_000)  # the second is the paper's 100,000 × D


def measure(name: str, budget: int, workers: Executor) -> dict[str, object]:
    folder = WORK / f"lookahead-{budget}" / name
    grid = {"M": "1..5", "gamma": "0.1..0.9"}
    problem = problems.get(name, 30)
    result = gpucs.sweep(problem, grid=grid, max_evals=budget, out=folder, executor=workers, progress=True)
    if budget == BUDGETS[-1]:
        shutil.copy(folder / "heatmap.png", RESULTS / f"lookahead-{name}.png")
    cells = result.summary.set_index(["lookahead", "gamma"])
    return {
        "function": name,
        **{f"M = {depth}": f"{cells['median'][depth, 0.5]:.2g}" for depth in range(1, 6)},
        "M = 3 over γ": f"{cells['median'][3].min():.2g} to {cells['median'][3].max():.2g}",
        "best M": result.best["lookahead"],
        "p, paper's cell against best": f"{cells['p_vs_best'][3, 0.5]:.1g}",
    }


def main() -> None:
    parts = [
        "M in 1..5 × γ in 0.1..0.9 × 30 runs, D = 30. The columns for M give the median error at γ = 0.5. The p-values "
        "are paired Wilcoxon tests with Holm's correction. The pictures are of the larger budget."
    ]
    with local_workers(CORES) as workers:
        for budget in BUDGETS:
            parts += [f"## {budget:,} evaluations", table([measure(name, budget, workers) for name in FUNCTIONS])]
    pictures = [f"![M against γ on {name}](lookahead-{name}.png)" for name in FUNCTIONS]
    publish(RESULTS / "lookahead.md", "Look-ahead depth and discount", "lookahead", *parts, *pictures)


if __name__ == "__main__":
    main()
