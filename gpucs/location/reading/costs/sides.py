"""Which side of a cost table holds the customers, and which the sites."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from gpucs.location.model.instance import Points
from gpucs.location.reading import names

ROLES = ("customers", "sites")


class Side(NamedTuple):
    """The rows or the columns of a wide table, or one end of a long table's pairs."""

    ids: list[str]
    title: str = ""
    carries: Collection[str] = ()  # the kinds of amounts that its members have
    has_ids: bool = True  # or else they are only numbered

    def matches(self, points: Points | None) -> int:
        return len(set(self.ids).intersection(points.ids)) if points and self.has_ids else 0

    def site_score(self) -> int:
        """Above 0 for sites, by its title or else by what all its ids say."""
        of_ids = {names.site_score(name) for name in self.ids[:20]}
        return names.site_score(self.title) or (of_ids.pop() if len(of_ids) == 1 else 0)


class Costs(NamedTuple):
    customers: Side
    sites: Side
    values: np.ndarray  # [customers, sites], with NaN where there is none
    amounts: dict[str, dict[str, float]]  # by kind and id, where the table gives them
    spare: list[str]  # its unused amounts, which could be a demand
    warning: str  # the warning to give if the way round is a guess that matters


class Asked(NamedTuple):
    """What the user has said of a cost table."""

    rows: str | None  # one of `ROLES`
    columns: list[str] | None
    id: str | int | None
    amounts: dict[str, str]  # the labels of those that it holds, by kind


def confirm_rows(role: str) -> str:
    return f"Confirm it with --costs-rows {role}, or give --costs-rows {ROLES[1 - ROLES.index(role)]}."


def orient(first: Side, second: Side, customers: Points | None, sites: Points | None) -> tuple[bool | None, bool]:
    """Whether `first` holds the customers, or None where nothing shows it; and whether that is sure."""

    def by_carrying(side: Side) -> int:
        return ("demand" in side.carries) - bool({"capacity", "opening cost"}.intersection(side.carries))

    is_square = set(first.ids) == set(second.ids)
    is_longer = len(first.ids) > len(second.ids)
    by_ids = first.matches(customers) + second.matches(sites) - second.matches(customers) - first.matches(sites)
    if by_ids:
        return by_ids > 0, True
    if not is_square and (by_amounts := by_carrying(first) - by_carrying(second)):
        return by_amounts > 0, True
    if by_names := second.site_score() - first.site_score():
        is_first = by_names > 0
        agrees = is_longer == is_first and len(first.ids) != len(second.ids)  # there are usually more customers
        says_customers = min(first.site_score(), second.site_score()) < 0
        return is_first, says_customers or (agrees and max(first.site_score(), second.site_score()) == 2)
    return None, is_longer
