"""What `locate` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucs.location.output import wording
from gpucs.location.output.export import check_folder, save_curve, save_pages
from gpucs.location.output.pages import Curve, Pages
from gpucs.location.output.plan import Plan
from gpucs.location.output.wording import amount
from gpucs.report.tables import format_rows
from gpucs.storage.files import PathLike

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Location:
    """The best answer found for one p.

    Attributes:
        cost: what the objective counts, recounted in float64. By default that is Σ demand × distance.
        centers: the ids of the centers, as text, those already open included.
        lower_bound, gap: no answer costs less than `lower_bound`; `gap` is (cost - lower_bound) / cost.
        proven: whether the answer is proven optimal.
        stage: what found the answer: "search" or "exact".
        run_costs: the best cost of each run of the search; inf for a run with no feasible answer.
        history: each run's best cost so far [runs, k], after `history_evals` [k] evaluations.
        unit: of distance.
        notes: what was read, and how.
        warnings: guesses about the input that can change the answer, each with the way to settle it.
        path: how the search's step ran: "kernel", "compiled" or "eager".
        seconds: the time taken, leaving out reading and `compile_seconds`.
    """

    cost: float
    centers: list[str]
    lower_bound: float
    gap: float
    proven: bool
    stage: str
    run_costs: np.ndarray = field(repr=False)
    history: np.ndarray = field(repr=False)
    history_evals: np.ndarray = field(repr=False)
    unit: str
    notes: list[str] = field(repr=False)
    warnings: list[str]
    seed: int
    device: str
    seconds: float
    compile_seconds: float
    path: str
    _plan: Plan = field(repr=False)
    _inputs: list[Path] = field(repr=False)
    _saving: str = field(default="", repr=False)  # against the open sites alone, in words

    @property
    def p(self) -> int:
        return len(self.centers)

    @property
    def places(self) -> np.ndarray | None:
        """[x, y] or [lon, lat] of each center, where places are known."""
        places = self._plan.instance.sites.places
        return None if places is None else places[self._plan.sites]

    @property
    def center_table(self) -> "pd.DataFrame":
        """One row for each center: its customers, load, distances and cost."""
        return self._plan.center_table()

    @property
    def assignments(self) -> "pd.DataFrame":
        """One row for each customer, or for each part of one that is split: its center, demand, distance and cost."""
        return self._plan.assignments()

    @property
    def quality(self) -> str:
        return wording.quality(self.cost, self.lower_bound, self.proven)

    def _findings(self) -> list[str]:
        verdict = wording.verdict(self._plan, self.lower_bound, self.proven)
        return [verdict, *wording.details(self._plan), *filter(None, [self._saving])]

    def summary(self) -> str:
        """The answer in plain words."""
        hits = int((self.run_costs <= self.cost * (1 + 1e-9)).sum())
        has_runs = len(self.run_costs) > 1 and not self._plan.goal.anywhere
        agreeing = f", in {hits} of {len(self.run_costs)} runs" * has_runs
        finder = "The exact stage (HiGHS) found it" if self.stage == "exact" else f"The search found it{agreeing}"
        lines = [
            *self.notes,
            "",
            *self._findings(),
            f"{finder}. It all took {self.seconds:.1f} s on {self.device}.",
            "",
            wording.center_listing(self._plan),
            *wording.set_apart(self.warnings),
        ]
        return "\n".join(lines).strip()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = (
            "p cost centers run_costs lower_bound gap proven stage unit seconds compile_seconds seed device path notes"
        )
        return {key: getattr(self, key) for key in [*keys.split(), "warnings", *["places"] * self._plan.goal.anywhere]}

    def _pages(self) -> Pages:
        title = f"{wording.counted(self.p, 'center')}: cost {amount(self.cost)} ({wording.cost_unit(self._plan)})"
        texts = (f"{title},\n{self.quality}", self.summary(), self._findings(), self.notes, self.warnings)
        return Pages(self._plan, *texts, self.history_evals, self.history)

    def save(self, folder: PathLike) -> list[Path]:
        """Write the report, the tables and the pictures, and return their paths. No input is overwritten."""
        check_folder(Path(folder), None, self._inputs)
        return save_pages(self._pages(), Path(folder))


@dataclass(frozen=True, eq=False)
class CostCurve:
    """The answers for several values of p. `curve[p]` is a `Location`, and iterating gives them in order.

    Attributes:
        failures: for each p with no feasible answer, the reason.
    """

    locations: dict[int, Location]
    failures: dict[int, str]

    def __getitem__(self, p: int) -> Location:
        return self.locations[p]

    def __iter__(self) -> Iterator[Location]:
        return iter(self.locations.values())

    @property
    def warnings(self) -> list[str]:
        return next(iter(self)).warnings

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each feasible p."""
        import pandas as pd

        keys = ("p", "cost", "lower_bound", "gap", "proven")
        rows = [{key: getattr(each, key) for key in keys} | {"centers": "; ".join(each.centers)} for each in self]
        return pd.DataFrame(rows)

    def _rows(self) -> list[list[str]]:
        """With a header."""
        answers = list(self)
        covers = answers[0]._plan.goal.objective == "cover"
        rows = [["p", "cost", "saving", *["covered"] * covers, "mean distance", "longest distance", "quality"]]
        for previous, each in zip([None, *answers], answers, strict=False):
            plan = each._plan
            saving = f"{1 - each.cost / previous.cost:.1%}" if previous and previous.cost else ""
            distances = map(amount, (plan.mean_distance, plan.distances.max()))
            rows.append(
                [
                    str(each.p),
                    amount(each.cost),
                    saving,
                    *[wording.percent(plan.coverage)] * covers,
                    *distances,
                    each.quality,
                ]
            )
        return rows

    def _remarks(self) -> list[str]:
        return [f"p = {p}: {reason}" for p, reason in self.failures.items()]

    def summary(self) -> str:
        last = list(self)[-1]
        header, *rows = self._rows()
        units = f"Distances are in {last.unit}. The cost is: {wording.cost_unit(last._plan)}."
        table = format_rows(header, rows)
        return "\n".join([*last.notes, units, "", table, *self._remarks(), *wording.set_apart(self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        return {"curve": [each.to_dict() for each in self], "failures": self.failures, "warnings": self.warnings}

    def save(self, folder: PathLike) -> list[Path]:
        """Write the report, curve.csv and curve.png, and each answer in a folder of its own."""
        first = next(iter(self))
        folder = Path(folder)
        check_folder(folder, self.locations, first._inputs)
        cheapest = min(self, key=lambda each: each.cost)
        written = save_curve(Curve(self.table, self._rows(), self._remarks()), cheapest._pages(), folder)
        for location in self:
            location.save(folder / f"p{location.p}")
        return [*written, *(folder / f"p{p}" for p in self.locations)]
