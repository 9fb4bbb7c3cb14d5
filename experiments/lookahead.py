"""Does the paper's M = 3, γ = 0.5 hold up when every setting gets the same evaluations?"""

import argparse
import shutil

import gpucs
import problems
from experiments.common import CORES, RESULTS, WORK, publish, table
from gpucs.study.cluster import local_workers

FUNCTIONS = ("sphere", "rosenbrock", "ackley", "rastrigin")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-evals", type=int, default=100_000)
    budget = parser.parse_args().max_evals
    rows, pictures = [], []
    with local_workers(CORES) as workers:
        for name in FUNCTIONS:
            folder = WORK / f"lookahead-{budget}" / name
            grid = {"M": "1..5", "gamma": "0.1..0.9"}
            result = gpucs.sweep(
                problems.get(name, 30), grid=grid, max_evals=budget, out=folder, executor=workers, progress=True
            )
            cells = result.summary.set_index(["lookahead", "gamma"])
            rows.append(
                {"function": name}
                | {f"M = {depth}": f"{cells['median'][depth, 0.5]:.2g}" for depth in range(1, 6)}
                | {"M = 3 over γ": f"{cells['median'][3].min():.2g} to {cells['median'][3].max():.2g}"}
                | {
                    "best M": result.best["lookahead"],
                    "p, paper's cell against best": f"{cells['p_vs_best'][3, 0.5]:.1g}",
                }
            )
            shutil.copy(folder / "heatmap.png", RESULTS / f"lookahead-{name}.png")
            pictures.append(f"![M against γ on {name}](lookahead-{name}.png)")
    method = (
        f"M in 1..5 × γ in 0.1..0.9 × 30 runs of {budget:,} evaluations, D = 30. The columns for M give the median "
        "error at γ = 0.5. The p-values are paired Wilcoxon tests with Holm's correction."
    )
    publish(RESULTS / "lookahead.md", "Look-ahead depth and discount", "lookahead", method, table(rows), *pictures)


if __name__ == "__main__":
    main()
