"""What `locate` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucs.location.output import money, wording
from gpucs.location.output.change import Change
from gpucs.location.output.curve import Curve, Point
from gpucs.location.output.export import CURVE_FILES, check_folder, save_curve, save_pages
from gpucs.location.output.pages import Pages
from gpucs.location.output.plan import Plan
from gpucs.location.output.reasons import Origin, alternatives
from gpucs.report.tables import format_rows
from gpucs.storage.files import PathLike, writing_outputs

if TYPE_CHECKING:
    import pandas as pd

# A report looks for the best network without each center for as long as the answer took, within these limits.
MIN_REASON_SECONDS = 5.0
MAX_REASON_SECONDS = 20.0


@dataclass(frozen=True, eq=False)
class Location:
    """The best answer that was found for one number of centers.

    Attributes:
        cost: What the objective counts, recounted in float64. By default that is Σ demand × distance.
        centers: The ids of the centers as text, with those that were open already.
        lower_bound: No answer costs less than this.
        gap: (cost - lower_bound) / cost.
        proven: Whether the answer is proven optimal.
        stage: What found the answer: "search" or "exact".
        run_costs: The best cost of each run of the search. It is inf for a run with no feasible answer.
        history: Each run's best cost so far, `[runs, k]`.
        history_evals: The number of evaluations at each column of `history`, `[k]`.
        unit: The unit of distance.
        notes: What was read, and how.
        warnings: Guesses about the input that can change the answer, each with the way to settle it.
        seed: The seed that was used.
        device: Where the search ran.
        seconds: The time that it took, without reading and `compile_seconds`.
        compile_seconds: The time that building the kernels took.
        path: How the search ran: "kernel", "compiled" or "eager".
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
    _origin: Origin = field(repr=False)
    _is_interrupted: bool = field(repr=False)
    _inputs: list[Path] = field(repr=False)
    _change: Change | None = field(default=None, repr=False)

    @property
    def p(self) -> int:
        """The number of centers."""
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
        table = self._plan.assignments()
        if (today := self._today) and today.former_centers is not None:
            table["today_center"] = today.former_centers[self._plan.customers]
            table["moves"] = np.isin(self._plan.customers, today.movers)
        return table

    @property
    def costs_by_kind(self) -> dict[str, float]:
        """The cost in its parts. Of "opening", "plant", "inbound", "handling" and "transport", it has those in use."""
        return self._plan.costs_by_kind

    @property
    def flows(self) -> "pd.DataFrame | None":
        """With plants, one row for each plant and center that it supplies."""
        return self._plan.flow_table()

    @property
    def _today(self) -> Change | None:
        return self._change if self._change and self._change.is_of_today else None

    @property
    def today_cost(self) -> float | None:
        """The least `cost` found with today's centers. None without `today`, or with no way to serve everybody."""
        if not (self._today and self._today.before):
            return None
        return float(len(self._today.centers_before)) if self._plan.goal.counts_centers else self._today.before.cost

    @property
    def today_lower_bound(self) -> float | None:
        """Today's centers cannot cost less. The saving is counted from it. None where `today_cost` is None."""
        if not (self._today and self._today.before) or self._plan.goal.counts_centers:
            return self.today_cost
        return self._today.bound_before

    @property
    def changes(self) -> "pd.DataFrame | None":
        """With `today`, one row for each center that "stays", "opens" or "closes"."""
        return self._today.table() if self._today else None

    @property
    def quality(self) -> str:
        """How near the optimum the answer is proven to be, in words."""
        return wording.quality(self.cost, self.lower_bound, self.proven)

    def _findings(self) -> list[str]:
        plan = self._plan
        verdict = wording.verdict(plan, self.lower_bound, self.proven)
        changes = self._change.sentences() if self._change else []
        return [verdict, *wording.costs_sentence(plan), *wording.details(plan), *wording.rule_sentences(plan), *changes]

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
            *(["", wording.flow_listing(flows)] if (flows := self.flows) is not None else []),
            *wording.set_apart(self.warnings),
        ]
        return "\n".join(lines).strip()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = (
            "p cost centers run_costs lower_bound gap proven stage unit seconds compile_seconds seed device path notes"
        )
        found = {key: getattr(self, key) for key in [*keys.split(), "warnings", "costs_by_kind"]}
        found |= {"places": self.places} if self._plan.goal.anywhere else {}
        found |= {"today_cost": self.today_cost, "today_lower_bound": self.today_lower_bound} if self._today else {}
        tables = {"changes": self.changes, "flows": self.flows}
        return found | {name: table.to_dict("records") for name, table in tables.items() if table is not None}

    def _pages(self, share_of_time: float) -> Pages:
        plan, change = money.rounded(self._plan, self._change)
        seconds = share_of_time * np.clip(self.seconds, MIN_REASON_SECONDS, MAX_REASON_SECONDS)
        cost = (
            wording.measure(plan, self.cost)
            if plan.goal.currency
            else f"{wording.amount(plan.units.rounded(self.cost))} ({wording.cost_unit(plan)})"
        )
        tables = {
            "centers": self.center_table,
            "assignments": self.assignments,
            "flows": self.flows,
            "changes": self.changes,
        }
        return Pages(
            plan,
            change,
            {} if self._is_interrupted else alternatives(self._plan, self.lower_bound, self._origin, seconds),
            title=f"{wording.counted(self.p, 'center')}: cost {cost},\n{self.quality}",
            verdict=wording.verdict(plan, self.lower_bound, self.proven),
            summary=self.summary(),
            notes=self.notes,
            warnings=self.warnings,
            tables={name: table for name, table in tables.items() if table is not None},
            history_evals=self.history_evals,
            history=self.history,
        )

    @writing_outputs()
    def save(self, folder: PathLike) -> list[Path]:
        """Write the report, the tables and the pictures, and return their paths. No input is overwritten.

        Args:
            folder: Where to write. It is made if need be.

        Raises:
            PermissionError: Some files are open in another program. The others are written first.
        """
        check_folder(Path(folder), self._inputs)
        return save_pages(self._pages(1.0), Path(folder))


def save_each(locations: list[Location], folders: list[Path], titles: list[str]) -> dict[str, Path]:
    """Returns their maps, by title."""
    for location, folder in zip(locations, folders, strict=True):
        save_pages(location._pages(1 / len(locations)), folder)
    return {title: folder / "map.png" for title, folder in zip(titles, folders, strict=True)}


@dataclass(frozen=True, eq=False)
class CostCurve:
    """The answers for several values of p. `curve[p]` is a `Location`, and iterating gives them in order.

    Attributes:
        locations: The answers by their p.
        failures: For each p with no feasible answer, the reason.
    """

    locations: dict[int, Location]
    failures: dict[int, str]

    def __getitem__(self, p: int) -> Location:
        return self.locations[p]

    def __iter__(self) -> Iterator[Location]:
        return iter(self.locations.values())

    @property
    def warnings(self) -> list[str]:
        """Guesses about the input that can change the answers."""
        return next(iter(self)).warnings

    @property
    def table(self) -> "pd.DataFrame":
        """One row for each feasible p."""
        import pandas as pd

        keys = ("p", "cost", "lower_bound", "gap", "proven")
        rows = [{key: getattr(each, key) for key in keys} | {"centers": "; ".join(each.centers)} for each in self]
        return pd.DataFrame(rows)

    def _curve(self) -> Curve:
        points = [Point(each._plan, each.lower_bound, each.quality) for each in self]
        return Curve(points, self.table, [f"p = {p}: {reason}" for p, reason in self.failures.items()])

    def summary(self) -> str:
        """The curve in plain words."""
        last = list(self)[-1]
        curve = self._curve()
        header, *rows = curve.rows()
        lines = [*last.notes, f"Distances are in {last.unit}.", "", format_rows(header, rows), *curve.failures]
        best = min(self, key=lambda each: each.cost)
        lines += [f"With p = {best.p}: {best._today.saving_sentence()}"] if best._today else []
        return "\n".join([*lines, curve.conclusion(), *wording.set_apart(self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"curve": [each.to_dict() for each in self], "failures": self.failures, "warnings": self.warnings}

    @writing_outputs()
    def save(self, folder: PathLike) -> list[Path]:
        """Write the report, the curve's table and picture, and each answer in a folder of its own.

        Args:
            folder: Where to write. It is made if need be.

        Raises:
            PermissionError: Some files are open in another program. The others are written first.
        """
        first = next(iter(self))
        folder = Path(folder)
        names = [f"p{p}" for p in self.locations]
        check_folder(folder, first._inputs, CURVE_FILES, names)
        titles = [wording.counted(p, "center") for p in self.locations]
        maps = save_each(list(self), [folder / name for name in names], titles)
        written = save_curve(self._curve(), maps, first.notes, first.warnings, folder)
        return [*written, *(folder / name for name in names)]
