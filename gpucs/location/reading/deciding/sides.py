"""Which way round a table of costs is. Its first side is the customers', and its second the sites'."""

from typing import NamedTuple

from gpucs.location.reading import names
from gpucs.location.reading.joins import fit
from gpucs.location.reading.request import ROWS_FLAGS, Sources
from gpucs.location.reading.schema import ENDS, Side

SAMPLED_IDS = 20


class Asked(NamedTuple):
    """What the user has said of a table of costs."""

    role: str
    rows: str | None
    amounts: dict[str, str]  # the labels of those that it holds, by kind
    columns: list[str] | None = None
    id: str | int | None = None
    lacks_opening_costs: bool = False  # where they would count

    @classmethod
    def of(cls, sources: Sources, role: str, amounts: dict[str, str]) -> "Asked":
        if role != "costs":
            return cls(role, sources.rows[role], amounts)
        own_id = None if sources.has("customers") else sources.columns["id"]
        lacks_opening_costs = sources.counts_money and sources.amounts["opening cost"] is None
        return cls(role, sources.rows[role], amounts, sources.cost_columns, own_id, lacks_opening_costs)

    def ends(self, is_in_order: bool = True) -> tuple[str, ...]:
        return ENDS[self.role] if is_in_order else ENDS[self.role][::-1]

    def confirm(self, is_in_order: bool) -> str:
        taken, other = self.ends(is_in_order)
        flag = ROWS_FLAGS[self.role]
        return f"taken as the {taken}. Confirm it with {flag} {taken}, or give {flag} {other}."


def _score(side: Side, role: str) -> int:
    """From -2 for the first side to 2 for the second, by its title or else by what all its ids say."""
    score = names.site_score if role == "costs" else names.plant_score
    of_ids = set(map(score, side.ids[:SAMPLED_IDS]))
    return score(side.title) or (of_ids.pop() if len(of_ids) == 1 else 0)


def _fit(side: Side, listed: Side | None) -> float:
    return fit(side.ids, listed.ids) if listed and side.has_ids else 0.0


def _carrying(side: Side) -> int:
    return ("demand" in side.carries) - bool({"capacity", "opening cost"}.intersection(side.carries))


def orient(
    first: Side, second: Side, customers: Side | None, sites: Side | None, asked: Asked
) -> tuple[bool | None, bool]:
    """Whether `first` holds the customers, or None where nothing shows it; and whether that is sure."""
    if asked.rows:
        return asked.rows == asked.ends()[0], True
    scores = _score(first, asked.role), _score(second, asked.role)
    by_names = scores[1] - scores[0]
    is_longer = len(first.ids) > len(second.ids)
    if by_ids := (_fit(first, customers) - _fit(second, customers)) + (_fit(second, sites) - _fit(first, sites)):
        turned = zip((second, first) if by_ids > 0 else (first, second), (customers, sites), strict=True)
        fits_too = all(set(listed.ids) <= set(side.ids) for side, listed in turned if listed)
        return by_ids > 0, not (fits_too and by_ids * by_names < 0)
    if set(first.ids) != set(second.ids) and (by_amounts := _carrying(first) - _carrying(second)):
        return by_amounts > 0, True
    if by_names:
        is_first = by_names > 0
        agrees = is_longer == is_first and len(first.ids) != len(second.ids)  # there are usually more customers
        return is_first, min(scores) < 0 or (agrees and max(scores) == 2)
    return None, is_longer
