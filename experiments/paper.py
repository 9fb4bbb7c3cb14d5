"""Our version of the paper's Tables 3-9, 11-13 and 15-19 and Figures 4-13. Run it again to resume."""

import argparse
import shutil
from concurrent.futures import Executor
from pathlib import Path
from typing import NamedTuple

import pandas as pd

import gpucs
import problems
from experiments import paper_cities
from experiments.common import CORES, RESULTS, WORK, publish, table
from gpucs.engine.pool import local_workers

VARIANTS = ["dmql-cs", "ccs", "gcs", "cspso", "olcs"]
CEC_RIVALS = ["dmql-cs", "sade", "jde", "clpso"]
PRINTED = Path(__file__).with_name("paper_tables.csv")  # Tables 3, 5 and 11 of doi:10.3390/math8020149


class Preset(NamedTuple):
    runs: int
    evals_per_dim: int
    city_evals: int


PRESETS = {
    "quick": Preset(5, 100, 3000),
    "standard": Preset(30, 10_000, 30_000),
    "full": Preset(30, 100_000, 900_000),  # the paper's budgets; for the cities, its 30,000 generations of CS
}


class Study(NamedTuple):
    title: str
    suite: str
    dim: int
    algorithms: list[str]
    printed_table: int


STUDIES = {
    "functions-30": Study("Tables 3, 4 and 7-9, and Figure 5: D = 30", "paper", 30, VARIANTS, 3),
    "functions-50": Study("Tables 5-9: D = 50", "paper", 50, VARIANTS, 5),
    "cec2013": Study("Tables 11-13: CEC 2013 at D = 30", "cec2013", 30, CEC_RIVALS, 11),
}


def beside_the_paper(result: gpucs.Comparison, study: Study) -> pd.DataFrame:
    printed = pd.read_csv(PRINTED).query(f"table == {study.printed_table}")
    numbers = printed["function"].str.extract(r"F(\d+)$")[0]
    means = dict(zip(zip(numbers, printed["algorithm"].str.lower(), strict=True), printed["mean"], strict=True))
    beside = result.means.map("{:.1e}".format)
    for problem in beside.index:
        for algorithm in beside.columns:
            if (key := (problem.rpartition("-f")[2], algorithm)) in means:
                beside.loc[problem, algorithm] += f" ({means[key]:.1e})"
    return beside.reset_index()


def run_study(name: str, preset: str, out: Path, workers: Executor) -> None:
    study = STUDIES[name]
    settings = PRESETS[preset]
    folder = WORK / "paper" / preset / name
    budget = settings.evals_per_dim * study.dim
    runs = settings.runs
    result = gpucs.compare(
        study.algorithms,
        problems.suite(study.suite, study.dim),
        runs=runs,
        max_evals=budget,
        floor=1e-8 if study.suite == "cec2013" else None,
        out=folder,
        executor=workers,
        progress=True,
    )
    shutil.copy(folder / "convergence.png", out / f"{name}.png")
    shutil.copy(folder / "summary.csv", out / f"{name}.csv")
    method = f"{runs} runs of {budget:,} evaluations. The paper's figures are for 30 runs of 100,000 × D."
    medians = result.summary.pivot_table("median", "problem", "algorithm", sort=False)[study.algorithms]
    parts = [
        method,
        "## Our mean error (the paper's printed mean)",
        table(beside_the_paper(result, study)),
        "## Median",
        table(medians.map("{:.2e}".format).reset_index()),
        result.report("markdown"),
        f"![Median convergence]({name}.png)",
    ]
    publish(out / f"{name}.md", study.title, f"paper --preset {preset} --parts {name}", *parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--preset", choices=PRESETS, default="quick")
    parser.add_argument("--parts", nargs="+", choices=["cities", *STUDIES], default=["cities", *STUDIES])
    arguments = parser.parse_args()
    preset = arguments.preset
    with local_workers(CORES) as workers:
        for part in arguments.parts:
            is_published = preset == ("standard" if part == "cities" else "full")
            out = RESULTS / "paper" if is_published else WORK / "paper" / preset / "pages"
            out.mkdir(parents=True, exist_ok=True)
            if part == "cities":
                parts = paper_cities.run(PRESETS[preset].runs, PRESETS[preset].city_evals, out)
                title = "Tables 15-19 and Figures 4 and 6-13"
                publish(out / "cities.md", title, f"paper --preset {preset} --parts cities", *parts)
            else:
                run_study(part, preset, out, workers)
            print(f"The page is in {out}.")


if __name__ == "__main__":
    main()
