"""The paper's experiments on the 40 cities, and its picture of a population closing in."""

from pathlib import Path
from typing import Any

import torch

import gpucs
import problems
from experiments.common import table
from gpucs.location.output.maps import save_map
from gpucs.location.output.scene import Scene
from gpucs.optimize.job import Job
from gpucs.report.figures import picture
from gpucs.report.plots import save_convergence

CONTENDERS: dict[str, dict[str, Any]] = {
    "gpucs locate": {},
    "DMQL-CS with swap search": {"algorithm": "dmql-cs"},
    "DMQL-CS without": {"algorithm": "dmql-cs", "swap_search": False},
    **{name: {"algorithm": name.lower(), "swap_search": False} for name in ("CS", "CCS", "IGA", "ICS")},
}
PRINTED = {  # Table 19's best and mean
    ("DMQL-CS without", 6): "45013 / 48060",
    ("DMQL-CS without", 10): "29811 / 30157",
    ("CS", 6): "49629 / 61392",
    ("CS", 10): "32435 / 39502",
    ("CCS", 6): "47913 / 49009",
    ("CCS", 10): "31619 / 33815",
    ("IGA", 6): "52032 / 53008",
    ("IGA", 10): "35424 / 36460",
    ("ICS", 6): "45748 / 46187",
    ("ICS", 10): "31034 / 32197",
}
FIRST_FIGURE = {"DMQL-CS with swap search": 6, "IGA": 8, "CS": 10, "CCS": 12}  # for p = 6; the next is for p = 10


def run(runs: int, budget: int, out: Path) -> list[str]:
    rows = []
    schemes = []
    panels = {}
    for p in (6, 10):
        answers = {}
        for name, settings in CONTENDERS.items():
            plain: dict[str, Any] = settings | {"max_evals": budget, "population": 15} if settings else {}
            answers[name] = answer = gpucs.locate(problems.CITIES40, p, runs=runs, **plain)
            costs = answer.run_costs
            optimum = answers["gpucs locate"].lower_bound
            figures = {"best": costs.min(), "mean": costs.mean(), "worst": costs.max(), "std": costs.std(ddof=1)}
            rows.append(
                {"algorithm": name, "p": p}
                | {label: f"{figure:.0f}" for label, figure in figures.items()}
                | {"optimal runs": int((costs <= optimum * (1 + 1e-9)).sum()), "seconds": f"{answer.seconds:.1f}"}
                | {"paper's best / mean": PRINTED.get((name, p), "")}
            )
            if name in FIRST_FIGURE:
                picture_name = f"figure-{FIRST_FIGURE[name] + (p == 10)}.png"
                save_map(out / picture_name, Scene(answer._plan), f"{name}: {answer.cost:.0f}")
                served = answer.assignments.groupby("center", sort=False)["customer"].agg(" ".join)
                scheme = "; ".join(f"{center}: {served[center]}" for center in answer.centers)
                schemes.append({"algorithm": name, "p": p, "center: its cities": scheme, "map": picture_name})
        panels[f"p = {p}"] = {name: (each.history_evals, each.history) for name, each in list(answers.items())[1:]}
    save_convergence(out / "cities-convergence.png", panels, "cost")
    save_population(out / "figure-4.png")
    return [
        f"{runs} runs of 15 nests and {budget:,} evaluations; the times are for all runs together. The work of swap "
        "search is not counted in evaluations, so compare that row by its time. The first row is the full solver with "
        "its defaults, which proves the optimum. CS, CCS and ICS search random keys.",
        *("## Table 19", table(rows), "## Tables 15-18: each best run's centers", table(schemes)),
        *("![Convergence, as in Figures 6-13](cities-convergence.png)", "![Figure 4](figure-4.png)"),
    ]


def save_population(path: Path) -> None:
    """Figure 4: ten nests on Rastrigin in two dimensions."""
    rastrigin = problems.get("rastrigin", 2)
    settings: dict[str, Any] = {"options": None, "population": 10, "max_evals": 20_010, "seed": 0, "dtype": "float64"}
    search = Job.check(rastrigin, None, algorithm="dmql-cs", inputs="torch", **settings).search(
        [0], torch.device("cpu")
    )
    search.start(1)
    line = torch.linspace(-5.12, 5.12, 200)
    heights = rastrigin(torch.cartesian_prod(line, line)).view(200, 200)
    with picture(path, 12, 3.2) as figure:
        for axes, generation in zip(figure.subplots(1, 4), (1, 10, 30, 80), strict=True):
            search.advance(generation - search.generation + 1)
            axes.contourf(line, line, heights, levels=8, cmap="Greys", alpha=0.4)
            axes.scatter(*search.blocks[0].state["nests"][0].T, color="C3")
            axes.set(title=f"generation {generation}", aspect=1)
