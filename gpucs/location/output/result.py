"""What `locate` returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpucs.location.model.instance import Instance
from gpucs.location.output.export import Pages, check_folder, save_curve, save_pages
from gpucs.report.tables import format_rows
from gpucs.storage.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 40  # of centers in a summary


def amount(value: float) -> str:
    """A number for reading: grouped digits, and few decimals."""
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1 or value == 0 else f"{value:.3g}"


def _set_apart(warnings: list[str]) -> list[str]:
    """They come last, where a terminal leaves the eye."""
    return [f"\nWARNING: {warning}" for warning in warnings]


@dataclass(frozen=True, eq=False)
class Location:
    """The best answer found for one p.

    Attributes:
        cost: Σ demand × distance, recounted in float64.
        centers: the ids of the centers, as text, those already open included.
        lower_bound, gap: no answer costs less than `lower_bound`; `gap` is (cost - lower_bound) / cost.
        proven: whether the answer is proven optimal.
        stage: what found the answer: "search" or "exact".
        run_costs: the best cost of each run of the search; inf for a run with no feasible answer.
        history: each run's best cost so far [runs, k], after `history_evals` [k] evaluations.
        unit: of distance.
        notes: what was read, and how.
        warnings: guesses about the input that can change the answer, each with the way to settle it.
        path: how the search's step ran: "compiled" or "eager".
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
    _instance: Instance = field(repr=False)
    _sites: np.ndarray = field(repr=False)  # the centers' numbers among the sites, ascending
    _already_open: np.ndarray = field(repr=False)
    _slots: np.ndarray = field(repr=False)  # each customer's position in `centers`
    _distances: np.ndarray = field(repr=False)
    _inputs: list[Path] = field(repr=False)

    @property
    def p(self) -> int:
        return len(self.centers)

    def _center_columns(self) -> dict[str, Any]:
        instance, slots = self._instance, self._slots
        longest = np.zeros(self.p)
        np.maximum.at(longest, slots, self._distances)
        costs = np.bincount(slots, instance.weights * self._distances, self.p)
        columns = {
            "center": self.centers,
            "customers": np.bincount(slots, minlength=self.p),
            "load": np.bincount(slots, instance.demands, self.p),
        }
        if instance.sites.capacities is not None:
            columns["capacity"] = instance.sites.capacities[self._sites]
        mean = costs / np.maximum(np.bincount(slots, instance.weights, self.p), 1e-300)
        return columns | {"mean_distance": mean, "longest_distance": longest, "cost": costs}

    def _place_columns(self, places: np.ndarray) -> dict[str, np.ndarray]:
        is_geographic = self._instance.customers.is_geographic or self._instance.sites.is_geographic
        return dict(zip(("lon", "lat") if is_geographic else ("x", "y"), places.T, strict=True))

    @property
    def center_table(self) -> "pd.DataFrame":
        """One row for each center: its customers, load, distances and cost."""
        import pandas as pd

        places = self._instance.sites.places
        columns = self._center_columns() | {"already_open": np.isin(self._sites, self._already_open)}
        return pd.DataFrame(columns | ({} if places is None else self._place_columns(places[self._sites])))

    @property
    def assignments(self) -> "pd.DataFrame":
        """One row for each customer: its center, demand, distance and cost."""
        import pandas as pd

        instance, places = self._instance, self._instance.customers.places
        columns = {
            "customer": instance.customers.ids,
            "center": [self.centers[slot] for slot in self._slots],
            "demand": instance.demands,
            "distance": self._distances,
            "cost": instance.weights * self._distances,
        }
        return pd.DataFrame(columns | ({} if places is None else self._place_columns(places)))

    @property
    def quality(self) -> str:
        if self.proven:
            return "proven optimal"
        if self.lower_bound <= 0:
            return "with no proof of how near the optimum"
        excess = 100 * (self.cost / self.lower_bound - 1)
        step = 10 ** (np.floor(np.log10(excess)) - 1)
        return f"within {np.ceil(excess / step) * step:.8f}".rstrip("0").rstrip(".") + "% of the optimum"

    def summary(self) -> str:
        """The answer in plain words."""
        instance, columns = self._instance, self._center_columns()
        is_open = np.isin(self._sites, self._already_open)
        names = [f"{name} (already open)" if flag else name for name, flag in zip(self.centers, is_open, strict=True)]
        rows = list(zip(names, *(map(amount, values) for values in list(columns.values())[1:]), strict=True))
        table = format_rows([name.replace("_", " ") for name in columns], rows[:MOST_ROWS])
        if self.p > MOST_ROWS:
            table += f"\n... and {self.p - MOST_ROWS} more, which --out writes to centers.csv."

        weighing = "demand × " if instance.is_weighted and instance.customers.demands is not None else ""
        quality = self.quality + ("" if self.proven else f" (no answer costs less than {amount(self.lower_bound)})")
        farthest = self._distances.argmax()
        hits = int((self.run_costs <= self.cost * (1 + 1e-9)).sum())
        agreeing = f", in {hits} of {len(self.run_costs)} runs" if len(self.run_costs) > 1 else ""
        finder = "The exact stage (HiGHS) found it" if self.stage == "exact" else f"The search found it{agreeing}"
        lines = [
            *self.notes,
            "",
            f"{self.p} center{'s' * (self.p > 1)} for {len(self._slots):,} customers: the cost is {amount(self.cost)} "
            f"({weighing}{self.unit}), {quality}.",
            f"The mean distance is {amount(self.cost / (instance.weights.sum() or 1))} {self.unit}"
            f"{', weighted by demand' if weighing else ''}. The longest is {amount(self._distances[farthest])}, "
            f"to {instance.customers.ids[farthest]!r}.",
            f"{finder}. It all took {self.seconds:.1f} s on {self.device}.",
            "",
            table,
            *_set_apart(self.warnings),
        ]
        return "\n".join(lines).strip()

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        keys = (
            "p cost centers run_costs lower_bound gap proven stage unit seconds compile_seconds seed device path notes"
        )
        return {key: getattr(self, key) for key in [*keys.split(), "warnings"]}

    def save(self, folder: PathLike) -> list[Path]:
        """Write the centers, the assignments and the pictures, and return their paths. No input is overwritten."""
        check_folder(Path(folder), None, self._inputs)
        customers, sites = self._instance.customers, self._instance.sites
        have_places = customers.places is not None and sites.places is not None
        unused = None if sites is customers or sites.places is None else np.delete(sites.places, self._sites, axis=0)
        pages = Pages(
            title=f"{self.p} center{'s' * (self.p > 1)}: cost {amount(self.cost)}, {self.quality}",
            summary=self.summary(),
            centers=self.center_table,
            assignments=self.assignments,
            has_map=have_places and customers.is_geographic == sites.is_geographic,
            unused_sites=unused,
            history_evals=self.history_evals,
            history=self.history,
        )
        return save_pages(pages, Path(folder))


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

    def summary(self) -> str:
        answers = list(self)
        rows = []
        for previous, each in zip([None, *answers], answers, strict=False):
            saving = f"{1 - each.cost / previous.cost:.1%}" if previous and previous.cost else ""
            mean = each.cost / (each._instance.weights.sum() or 1)
            rows.append([each.p, amount(each.cost), saving, amount(mean), amount(each._distances.max()), each.quality])
        table = format_rows(["p", "cost", "saving", "mean distance", "longest distance", "quality"], rows)
        failures = [f"p = {p}: {reason}" for p, reason in self.failures.items()]
        return "\n".join(
            [
                *answers[-1].notes,
                f"Distances are in {answers[0].unit}.",
                "",
                table,
                *failures,
                *_set_apart(self.warnings),
            ]
        )

    def to_dict(self) -> dict[str, Any]:
        return {"curve": [each.to_dict() for each in self], "failures": self.failures, "warnings": self.warnings}

    def save(self, folder: PathLike) -> list[Path]:
        """Write curve.csv and curve.png, and each answer in a folder of its own."""
        first, folder = next(iter(self)), Path(folder)
        check_folder(folder, self.locations, first._inputs)
        written = save_curve(self.table, first.unit, folder)
        for location in self:
            location.save(folder / f"p{location.p}")
        return [*written, *(folder / f"p{p}" for p in self.locations)]
