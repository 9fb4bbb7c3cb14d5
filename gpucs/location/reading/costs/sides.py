"""Which side of a cost table holds the customers, and which the sites."""

from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.amounts import Spare
from gpucs.location.reading.joins import fit

ROLES = ("customers", "sites")


class Side(NamedTuple):
    """The rows or the columns of a wide table, or one end of a long table's pairs."""

    ids: list[str]
    title: str = ""
    carries: Collection[str] = ()  # the kinds of amounts that its members have
    has_ids: bool = True  # or else they are only numbered
    where: Callable[[int], str] = str  # an id stands, for a message

    def fit(self, points: Points | None) -> float:
        return fit(self.ids, points.ids) if points and self.has_ids else 0.0

    def site_score(self) -> int:
        """Above 0 for sites, by its title or else by what all its ids say."""
        of_ids = {names.site_score(name) for name in self.ids[:20]}
        return names.site_score(self.title) or (of_ids.pop() if len(of_ids) == 1 else 0)


class Costs(NamedTuple):
    customers: Side
    sites: Side
    values: np.ndarray  # [customers, sites], with NaN where there is none
    amounts: dict[str, dict[str, float]]  # by kind and id, where the table gives them
    spare: list[Spare]
    warning: str  # the warning to give if the way round is a guess that matters
    unit: str | None  # where its cells show one


class Asked(NamedTuple):
    """What the user has said of a cost table."""

    rows: str | None  # one of `ROLES`
    columns: list[str] | None
    id: str | int | None
    amounts: dict[str, str]  # the labels of those that it holds, by kind
    nouns: tuple[str, str] = ("customer", "site")  # of its two sides, for messages


def confirm_rows(role: str) -> str:
    return f"Confirm it with --costs-rows {role}, or give --costs-rows {ROLES[1 - ROLES.index(role)]}."


def orient(first: Side, second: Side, customers: Points | None, sites: Points | None) -> tuple[bool | None, bool]:
    """Whether `first` holds the customers, or None where nothing shows it; and whether that is sure."""

    def by_carrying(side: Side) -> int:
        return ("demand" in side.carries) - bool({"capacity", "opening cost"}.intersection(side.carries))

    is_square = set(first.ids) == set(second.ids)
    is_longer = len(first.ids) > len(second.ids)
    by_ids = (first.fit(customers) - second.fit(customers)) + (second.fit(sites) - first.fit(sites))
    by_names = second.site_score() - first.site_score()
    if by_ids:
        rival = (second, first) if by_ids > 0 else (first, second)
        fits_too = all(
            not points or set(points.ids) <= set(side.ids)
            for side, points in zip(rival, (customers, sites), strict=True)
        )
        return by_ids > 0, not (fits_too and by_ids * by_names < 0)
    if not is_square and (by_amounts := by_carrying(first) - by_carrying(second)):
        return by_amounts > 0, True
    if by_names:
        is_first = by_names > 0
        agrees = is_longer == is_first and len(first.ids) != len(second.ids)  # there are usually more customers
        says_customers = min(first.site_score(), second.site_score()) < 0
        return is_first, says_customers or (agrees and max(first.site_score(), second.site_score()) == 2)
    return None, is_longer
