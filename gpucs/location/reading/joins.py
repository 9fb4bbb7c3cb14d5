"""The one rule by which two tables are joined. docs/locate.md states it.

Of the possible keys, the pair is taken that accounts for most of both tables. Names beat row numbers.
"""

import difflib
import itertools
import re
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

from gpucs.location.reading import names
from gpucs.location.reading.table import Table

MIN_SHARE = 0.5  # of the smaller key's ids, below which two keys match only by chance
MAX_COMPARED = 20_000  # ids, in the search for the nearest one

Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Key:
    """What could tell a table's customers or sites apart: a column, a header, or ids that are settled."""

    ids: Sequence[str]
    side: Hashable = None  # keys with the same side name the same things
    table: Table | None = None
    column: int = 0

    @classmethod
    def of_column(cls, table: Table, column: int, side: Hashable = None) -> "Key":
        return cls(table.cells(column), side, table, column)

    @cached_property
    def distinct(self) -> set[str]:
        return set(self.ids) - {""}

    @property
    def repeats(self) -> bool:
        return len(self.distinct) < sum(map(bool, self.ids))

    @cached_property
    def is_row_numbers(self) -> bool:
        """It counts up, under a name that does not say whose numbers they are."""
        table = self.table
        return bool(table and table.counts_up(self.column) and not names.site_score(table.header[self.column]))


def spell_alike(tables: Sequence[Table], listings: Sequence[Table]) -> None:
    """Texts that look alike get the spelling that comes first, unless a header or a listing has both."""
    if len(tables) == len(listings):  # nothing is joined
        return
    columns = [cells for table in tables for cells in (*table.text_columns, table.header)]
    unusual = (cells for cells in columns if re.search(r"[^ -_a-~]|  ", "|".join(cells)))
    odd = {cell: own for cells in unusual for cell in set(cells) if (own := names.appearance(cell)) != cell}
    if not odd:
        return
    appearances = {own: own for own in odd.values() if own} | odd
    for cells in [*(table.header for table in tables), *(cells for each in listings for cells in each.text_columns)]:
        counts = Counter(appearances[cell] for cell in appearances.keys() & cells)
        appearances = {cell: own for cell, own in appearances.items() if counts[own] < 2}
    firsts: dict[str, str] = {}
    spellings = {
        cell: firsts.setdefault(appearances[cell], cell) for cells in columns for cell in cells if cell in appearances
    }
    changes = {cell: first for cell, first in spellings.items() if cell != first}
    for table in tables if changes else ():
        table.respell(changes)


def by_id(ids: Sequence[str], values: Iterable[Value], wanted: Sequence[str]) -> dict[str, Value]:
    """The `values` by their `ids`, and also by those of the `wanted` ones that only look like one of them."""
    found = dict(zip(ids, values, strict=True))
    if missing := [name for name in wanted if name not in found]:
        alike = {names.appearance(name): value for name, value in found.items()}
        found |= {name: alike[own] for name in missing if (own := names.appearance(name)) in alike}
    return found


def fit(first: Collection[str], second: Collection[str]) -> float:
    """How much of both sets of ids their common ones account for, from 0 to 1."""
    common = len(set(first).intersection(second))
    return (common / len(first) + common / len(second)) / 2 if common else 0.0


@dataclass(frozen=True, eq=False)
class Join:
    own: Key
    other: Key

    @cached_property
    def common(self) -> set[str]:
        return self.own.distinct & self.other.distinct

    @property
    def fit(self) -> float:
        return fit(self.own.distinct, self.other.distinct)

    @property
    def is_substantial(self) -> bool:
        return len(self.common) >= MIN_SHARE * min(len(self.own.distinct), len(self.other.distinct))

    @cached_property
    def rank(self) -> int:
        """Names outrank codes of digits, and those outrank row numbers."""
        if not all(map(str.isdigit, self.common)):
            return 3
        return 2 - self.own.is_row_numbers - self.other.is_row_numbers

    def contradicts(self, rival: "Join") -> bool:
        """Whether it gives some row of the other table to another row of the own one."""
        own, theirs = ({name: row for row, name in enumerate(join.own.ids)} for join in (self, rival))
        pairs = zip(self.other.ids, rival.other.ids, strict=False)
        return any(own[first] != theirs[second] for first, second in pairs if first in own and second in theirs)


def best_join(own: Iterable[Key], other: Sequence[Key], flag: str = "--id") -> Join | None:
    """Of joins that are as good, the first. The own table gets a warning if it could be joined in another way."""
    joins = [join for join in itertools.starmap(Join, itertools.product(own, other)) if join.common]
    joins = [join for join in joins if join.is_substantial] or joins
    joins = [join for join in joins if not join.own.repeats] or joins
    ranks = {key.side: max((join.rank for join in joins if join.other.side == key.side), default=0) for key in other}
    named = [join for join in joins if join.rank == ranks[join.other.side]]
    named = [join for join in named if join.rank or not any(each.rank and each.own is not join.own for each in named)]
    if not named:
        return None
    best = max(named, key=lambda join: join.fit)
    for rival in joins:
        is_as_good = (rival.fit, rival.rank) >= (best.fit, best.rank) and (rival.rank or best.rank < 2)
        if rival is not best and rival.other.side == best.other.side and is_as_good and best.contradicts(rival):
            _warn_of_rival(best, rival, flag)
            break
    return best


def _warn_of_rival(best: Join, rival: Join, flag: str) -> None:
    taken, left = (best.own, rival.own) if best.own is not rival.own else (best.other, rival.other)
    if table := taken.table:
        remedy = f"Say which with {flag}." if taken is best.own else "If that is the one, delete the other."
        table.warnings.append(
            f"{table.name} was joined by its column {table.label(taken.column)}, but {table.label(left.column)} fits "
            f"too, and pairs the rows in another way. {remedy}"
        )


def first_missing(
    ids: Sequence[str], others: Collection[str], where: Callable[[int], str], of_others: str, noun: str = ""
) -> str:
    """Names the first of `ids` that is not among the `others`, with its place and its nearest match. Or it is empty."""
    missing = list(dict.fromkeys(name for name in ids if name not in others))
    if not missing:
        return ""
    present = set(ids)
    spare = sorted(name for name in others if name not in present)  # a slip leaves an id over on both sides
    nearest = nearest_id(missing[0], spare) or nearest_id(missing[0], list(others)) or min(spare or others)
    more = f" So it is with {len(missing) - 1:,} more." * (len(missing) > 1)
    place = where(ids.index(missing[0]))
    return f"{place}: {noun}{missing[0]!r} is not {of_others}. The nearest there is {nearest!r}.{more}"


def nearest_id(name: str, ids: list[str]) -> str | None:
    by_spelling = {names.loose(each).lstrip("0"): each for each in ids[:MAX_COMPARED]}
    close = difflib.get_close_matches(names.loose(name).lstrip("0"), by_spelling, 1, cutoff=0.5)
    return by_spelling[close[0]] if close else None
