"""The rows and columns of a wide table that hold no costs: demands, capacities, totals, numbers and the like."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np

from gpucs.location.reading import names
from gpucs.location.reading.table import Table

KINDS = {  # by the words that a label is made of, apart from those that qualify an amount
    "demand": names.DEMAND_WORDS | {"requirement", "requirements", "required", "need", "needs"},
    "capacity": {"capacity", "capacities", "cap", "supply", "available", "availability", "maximum", "kapazitat"}
    | {"capacite", "capacidad", "angebot", "offre", "oferta", "throughput"},
    "opening cost": {"fixed", "opening", "open", "setup", "cost", "costs", "rent", "charge", "fixkosten", "capex"}
    | {"investment", "operating", "facility", "building"},
    "amount": {"sales", "revenue", "households", "shipments", "deliveries", "trips", "visits", "customers", "load"},
}
UNITS = {"pallets", "tons", "tonnes", "units", "cases", "kg"}
HINTS = {"demand": "demand", "population": "demand", "capacity": "capacity", "fixed": "opening cost"}
SUMMARIES = {"average": "mean", "mean": "mean", "avg": "mean", "median": "median"}  # and NumPy's name for each
SUMMARIES |= {"min": "min", "minimum": "min", "max": "max", "maximum": "max"}
FEW = 5  # lines, which may count 1, 2, 3 by chance
MAX_NOTED = 6  # lines that were left out
OUTLYING = 30  # times the usual cost


def kind_of(label: str) -> tuple[str | None, bool]:
    """What a line holds if it is not costs, and whether its label leaves no doubt."""
    words = set(names.words(label))
    core = names.unqualified(label)
    if names.plain(label) in SUMMARIES:
        return "summary", False
    if names.is_like_id(label) or names.plain(label) in ("name", "customername"):
        return "id", True
    for kind, vocabulary in KINDS.items():
        if core and core <= vocabulary and core - {"facility", "building", "open"}:
            return kind, True
    if names.says_total(label) or label.lower().endswith(" total") or not label:
        return "summary", names.is_surely_total(label)
    if names.is_coordinate(label):
        return "coordinate", len(label) > 1
    if not core and words & UNITS:
        return "amount", True
    return next((kind for word, kind in HINTS.items() if word in words), None), False


class Axis:
    """The rows of a wide table, or its columns. `kinds` holds those that are no customer or site."""

    def __init__(self, table: Table, word: str, labels: list[str], known: Collection[str]) -> None:
        self.table = table
        self.word = word
        self.labels = labels
        self._known = known
        found = {line: kind_of(label) for line, label in enumerate(labels) if label not in known}
        self.kinds = {line: kind for line, (kind, _) in found.items() if kind}
        self._sure = {line for line, (_, is_sure) in found.items() if is_sure}
        if self.kinds and not self.body:  # as with "Demand 1", "Demand 2", …
            common = Counter(self.kinds.values()).most_common(1)[0][0]
            self.kinds = {line: kind for line, kind in self.kinds.items() if kind != common}
        letters = [line for line in self.of_kind("coordinate") if line not in self._sure]
        if len(letters) == 1 or all(re.fullmatch("[A-Za-z]", labels[line]) for line in self.body):  # W, X, Y, Z
            self.kinds = {line: kind for line, kind in self.kinds.items() if line not in letters}

    @property
    def body(self) -> list[int]:
        return [line for line in range(len(self.labels)) if line not in self.kinds]

    def of_kind(self, kind: str) -> list[int]:
        return [line for line in self.kinds if self.kinds[line] == kind]

    def set_kind(self, line: int, kind: str) -> None:
        self.kinds[line] = kind
        self._sure.add(line)

    def _name(self, line: int) -> str:
        return f"{self.word} {self.labels[line]!r} of {self.table.name}"

    def _warn(self, line: int, cause: str) -> None:
        remedy = "delete it" if line not in self.kinds else "rename it"
        self.table.warnings.append(f"The {self._name(line)} {cause}. If that is wrong, {remedy}.")

    def judge(self, values: np.ndarray) -> None:
        """Correct the labels' verdicts by `values` [lines, the other side's body, either decimal mark]."""
        values = np.where(np.isfinite(values), values, np.nan)
        block = 0
        for line in self.of_kind("summary"):
            body = self.body
            label = self.labels[line]
            groups = (body, [each for each in body if block <= each < line])  # a total, or a subtotal
            summary = SUMMARIES.get(names.plain(label), "sum")
            block = line
            if any(_summarizes(values[line], values[group], summary) for group in groups):
                self._sure.add(line)
            elif line in self._sure:
                self._warn(line, "was left out as a total, though it is not the sum of the others")
            else:
                del self.kinds[line]
                if names.plain(label) in SUMMARIES or names.plain(label).startswith(("total", "sub", "grand")):
                    self._warn(line, "was read as costs, since it does not sum up the others")
        for line in self.kinds.keys() - self._sure:
            self._warn(line, f"was taken to hold a {self.kinds[line]}, and no costs")
        self._judge_body(values[..., 0])

    def _judge_body(self, values: np.ndarray) -> None:
        body = self.body
        length = values.shape[1]
        if len(body) < 2 or length < 3:
            return
        counting = np.isin(values[:, 0], (0, 1)) & (np.diff(values, axis=1) == 1).all(1)
        sizes = np.ma.median(np.ma.masked_invalid(values), axis=1).filled(np.nan)
        usual = np.nanmedian(sizes[body]) if np.isfinite(sizes[body]).any() else np.nan
        for line in {*body[:3], *body[-3:]}:
            is_like_others = any(
                names.are_alike(self.labels[line], self.labels[each]) for each in body[:9] if each != line
            )
            if self.labels[line] in self._known or is_like_others:
                continue
            if counting[line] and length >= FEW:
                self.kinds[line] = "id"
                self._warn(line, "counts 1, 2, 3, …, and was left out")
            elif counting[line]:
                self._warn(line, "counts 1, 2, 3, …, but was read as costs")
            elif len(body) > 2 and (sizes[line] > OUTLYING * usual > 0 or 0 < sizes[line] < usual / OUTLYING):
                self._warn(line, "was read as costs, though its numbers are of another size than the rest")

    def report(self, used: Collection[int], lacks_opening_costs: bool) -> None:
        """Note the lines that were left out."""
        left = [line for line in sorted(self.kinds) if line not in used and self.labels[line]]
        for line in left[:MAX_NOTED]:
            is_capacity = self.kinds[line] == "capacity"
            reason = "to use capacities, name it with --capacity" if is_capacity else "it holds no costs of travel"
            self.table.notes.append(f"Left out {self._name(line)}: {reason}.")
        if len(left) > MAX_NOTED:
            self.table.notes.append(f"Left out {len(left) - MAX_NOTED:,} more such {self.word}s.")
        for line in self.of_kind("opening cost") if lacks_opening_costs else ():
            self.table.warnings.append(
                f"The {self._name(line)} looks like a cost, and is not counted. To count it, give --fixed-cost "
                f"{self.labels[line]!r}. If not, give --fixed-cost 0."
            )


def _summarizes(line: np.ndarray, others: np.ndarray, summary: str) -> bool:
    if np.isnan(line).all():
        return True
    if len(others) < 2:
        return False
    expected = getattr(np.ma, summary)(np.ma.masked_invalid(others), axis=0).filled(np.nan)
    agrees = np.isclose(line, expected, rtol=2e-3, atol=0.5 * (summary == "mean")) | np.isnan(line).all(1)[:, None]
    return bool(agrees.all(0).any())
