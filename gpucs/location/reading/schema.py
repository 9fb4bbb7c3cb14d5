"""The schema: what each table is, and what each of its columns is."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gpucs.location.reading.joins import Key
from gpucs.location.reading.table import Table

# The two sides of each table of costs. A plant is to a site what a site is to a customer.
ENDS = {"costs": ("customers", "sites"), "inbound costs": ("sites", "plants")}
MAX_UNUSED = 8  # columns that a description names


class Amount(NamedTuple):
    role: str
    field: str  # of `Points`
    flag: str
    no_limit: float | None = None  # what a blank stands for, where one may be


AMOUNTS = {
    "demand": Amount("customers", "demands", "--demand"),
    "capacity": Amount("sites", "capacities", "--capacity", np.inf),
    "opening cost": Amount("sites", "opening_costs", "--fixed-cost"),
    "unit cost": Amount("sites", "unit_costs", "--unit-cost"),
    "minimum load": Amount("sites", "min_loads", "--min-load", 0.0),
    "supply": Amount("plants", "supplies", "--supply", np.inf),
    "plant cost": Amount("plants", "unit_costs", "--plant-cost"),
}


class Side(NamedTuple):
    """Customers, sites or plants, as one table lists them."""

    ids: list[str]
    has_ids: bool = True  # or else they are only numbered
    where: Callable[[int], str] = lambda index: f"Entry {index + 1}"  # an id stands, for a message
    unselected: Collection[str] = ()  # ids that --where may have left out
    title: str = ""
    carries: Collection[str] = ()  # the kinds of amounts that its members have


def of_towns(columns: dict[str, int]) -> dict[str, int]:
    return {meaning: column for meaning, column in columns.items() if meaning.startswith(("place", "region"))}


def describe_columns(table: Table, columns: dict[str, int]) -> str:
    used = ", ".join(f"{meaning} = {table.label(column)}" for meaning, column in columns.items())
    titles = {table.header[column] for column in [*columns.values(), *table.selected]}
    unused = [table.label(column) for column in table.used if table.header[column] not in titles]
    more = ", ..." if len(unused) > MAX_UNUSED else ""
    return f"Columns: {used or 'none'}." + (f" Not used: {', '.join(unused[:MAX_UNUSED])}{more}." if unused else "")


@dataclass(frozen=True)
class PointSchema:
    """A table of customers, sites or plants."""

    table: Table  # a row for each
    ids: list[str]
    columns: dict[str, int]  # by meaning: "id", "lon" and "lat" or "x" and "y", "place", a kind of amount, and so on
    named: Collection[str]  # the meanings that flags have settled
    lines: Table  # the same as `table`, unless a customer has several lines
    owners: np.ndarray | None  # [lines]: in that case, the first line of each one's customer

    @property
    def side(self) -> Side:
        table = self.table
        if (column := self.columns.get("id")) is None:
            return Side(self.ids, False, lambda row: f"{table.name}, {table.row_name(row)}")
        return Side(self.ids, True, lambda row: table.where(row, column), table.unselected(column))


class Cells(NamedTuple):
    """Some columns of a table, and the id that each of their cells belongs to, row by row."""

    table: Table
    columns: list[int]
    ids: list[str]


@dataclass(frozen=True)
class CostSchema:
    """A wide or a long table. Its sides are in the order of `ENDS`."""

    table: Table  # the rows with costs
    columns: list[int]  # those with costs
    pairs: Sequence[np.ndarray]  # each cost's position on either side. They broadcast to [rows, columns]
    sides: Sequence[Side]
    amounts: dict[str, Cells]  # by kind
    description: str
    doubt: str  # the warning to give if the way round is a guess that matters


class DemandSchema(NamedTuple):
    """A table with any number of lines for each customer."""

    table: Table
    columns: dict[str, int]  # "customer" and "demand"
    own_key: Key  # what the customers are called there


class Pick(NamedTuple):
    """Sites that the user names: by their ids, or by columns that mark them."""

    ids: list[str]
    columns: list[int]


@dataclass
class Schema:
    """Its dicts are by role."""

    tables: dict[str, Table]
    sides: dict[str, Side]  # who there is, whichever table lists them
    points: dict[str, PointSchema] = field(default_factory=dict)
    costs: dict[str, CostSchema] = field(default_factory=dict)
    demand: DemandSchema | None = None
    picks: dict[str, Pick] = field(default_factory=dict)  # "open" and "today"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def of_sites(self) -> PointSchema | None:
        """The table with a row for each site. It is the customers' where those are the sites."""
        if "sites" in self.points:
            return self.points["sites"]
        sites = self.sides["sites"].ids
        customers = self.sides["customers"].ids
        return self.points.get("customers") if sites is customers or set(sites) == set(customers) else None

    def describe(self, with_counts: bool = True) -> list[str]:
        lines = []
        for role, points in self.points.items():
            noun = role if len(points.ids) > 1 else role.removesuffix("s")
            who = f"{len(points.ids):,} {noun}" if with_counts else role
            columns = describe_columns(points.table, points.columns)
            lines.append(f"Read {who} from {points.table.name}. {columns}")
        if self.demand:
            columns = describe_columns(self.demand.table, self.demand.columns)
            lines.append(f"Read the demand from {self.demand.table.name}, summed by customer. {columns}")
        return lines + [costs.description for costs in self.costs.values()]
