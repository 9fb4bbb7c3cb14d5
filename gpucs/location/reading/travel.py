"""The user's own travel costs, from a wide or a long table, matched to customers and sites by id."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.model.limits import check_matrix
from gpucs.location.reading import names
from gpucs.location.reading.numerals import is_number
from gpucs.location.reading.table import Table

COLUMNS_FLAG = "--cost-columns CUSTOMER,SITE,COST"
NOT_SITES = {"id", "name", "customername", "lat", "latitude", "lon", "lng", "long", "longitude"}


class Parsed(NamedTuple):
    customer_ids: list[str]
    site_ids: list[str]
    costs: np.ndarray  # [customers, sites]
    demands: np.ndarray | None


class CostTable:
    """A long table has a row for each pair. A wide one has a row for each customer and a column for each site."""

    def __init__(self, table: Table, columns: Sequence[str] | None, demand: str | None) -> None:
        self.table = table
        self._used = [column for column, name in enumerate(table.header) if name or any(table.cells(column))]
        self._demand = table.named(demand, "--demand") if demand else self._exactly("demand")
        self._ends: list[int] = []
        self._is_named = columns is not None
        if columns is not None:
            if len(columns) != 3:
                raise InputError("--cost-columns takes three names: the customer's, the site's and the cost's.")
            *self._ends, self._cost = (table.named(name, "--cost-columns") for name in columns)
        elif (cost := self._cost_column()) is not None:
            self._cost = cost
            self._ends = [column for column in self._used if column not in (cost, self._demand)]

    def _exactly(self, role: str) -> int | None:
        usual = {name for group in names.USUAL[role] for name in group}
        return next((column for column in self._used if names.plain(self.table.header[column]) in usual), None)

    def _cost_column(self) -> int | None:
        """The column of costs if the table is long, which its names show, or two columns that repeat their ids."""
        table, columns = self.table, [column for column in self._used if column != self._demand]
        if not 3 <= len(columns) <= 20:
            return None
        repeating = [column for column in columns if len(set(table.cells(column))) <= 0.6 * len(table.rows)]
        numeric = [column for column in columns if _is_numeric(table, column)]
        has_pairs = (len(repeating) >= 2 and columns[0] in repeating) or len({*repeating} - {*numeric}) >= 2
        if not has_pairs and self._exactly("cost") is None:
            return None
        cost = table.usual("cost", COLUMNS_FLAG)
        if cost is None and (len(columns) > 3 or not numeric):
            raise self._columns_unclear()
        return numeric[-1] if cost is None else cost

    def _columns_unclear(self) -> InputError:
        return InputError(f"{self.table.name}: say which columns to use with {COLUMNS_FLAG}. {self.table.listing()}")

    @property
    def id_pool(self) -> set[str]:
        """Whatever in the table could be an id."""
        if self._ends:
            return {cell for column in self._ends for cell in self.table.cells(column)}
        return {*self.table.header, *self.table.cells(self._used[0])} - {""}

    def match(self, customers: Points | None, sites: Points | None) -> tuple[Points, Points, np.ndarray]:
        """The customers and sites, from the table itself where none are given, and the costs between them."""
        row_ids, column_ids, costs, demands = (self._long if self._ends else self._wide)(customers, sites)
        customers = customers or Points(row_ids, demands=demands)
        sites = sites or Points(column_ids)
        rows, columns = self._positions(customers, row_ids, "customer"), self._positions(sites, column_ids, "site")
        if customers.demands is None and demands is not None:
            customers.demands = demands[rows]
        return customers, sites, costs[np.ix_(rows, columns)]

    def _positions(self, points: Points, ids: list[str], role: str) -> list[int]:
        position = {name: index for index, name in enumerate(ids)}
        for index, name in enumerate(points.ids):
            if name not in position:
                examples = ", ".join(map(repr, ids[:3]))
                raise points.error(
                    index,
                    f"the {role} {name!r} is not in the cost table {self.table.name}, whose {role}s are {examples} "
                    "and so on. Ids must match as typed.",
                )
        if len(ids) > len(points.ids):
            extra = len(ids) - len(points.ids)
            self.table.notes.append(f"Left out {extra:,} {role}s of the cost table that are not among the {role}s.")
        return [position[name] for name in points.ids]

    def _amounts(self, columns: list[int]) -> tuple[np.ndarray, np.ndarray | None]:
        """The costs in `columns`, and each row's demand where the table has one."""
        table = self.table
        costs = table.numbers(columns, unreachable=True)
        table.check_not_negative(costs, columns, "cost")
        if self._demand is None:
            return costs, None
        demands = table.numbers([self._demand])[:, 0]
        table.check_not_negative(demands, [self._demand], "demand")
        table.notes.append(f"The cost table's column {table.label(self._demand)} is the demand.")
        return costs, demands

    def _choose_ends(self, customers: Points | None, sites: Points | None) -> tuple[int, int]:
        table, ends = self.table, self._ends
        if self._is_named:
            return ends[0], ends[1]
        distinct = {column: set(table.cells(column)) for column in ends}

        def best(role: str, points: Points | None, columns: list[int]) -> int:
            """By the ids that it holds, then by its name, then by its place."""
            usual = names.USUAL[role][0]

            def merit(column: int) -> tuple[int, bool]:
                matches = len(distinct[column].intersection(points.ids)) if points else 0
                return matches, names.plain(table.header[column]) in usual

            return max(columns, key=merit)

        if len(ends) > 2 and not (customers and sites):
            named = [column for column in map(self._exactly, ("from", "to")) if column is not None]
            ends = named if len(named) == 2 else [column for column in ends if not _is_numeric(table, column)]
            if len(ends) != 2:
                raise self._columns_unclear()
        if customers is None and sites is None:
            ends = sorted(ends, key=lambda column: -len(distinct[column]))  # there are usually more customers
        if customers is None and (sites is not None or self._exactly("to") is not None):
            site = best("to", sites, ends)
            return best("from", None, [column for column in ends if column != site]), site
        customer = best("from", customers, ends)
        return customer, best("to", sites, [column for column in ends if column != customer])

    def _long(self, customers: Points | None, sites: Points | None) -> Parsed:
        table = self.table
        customer, site = self._choose_ends(customers, sites)
        is_total = [
            not (cells[customer] and cells[site]) and any(map(names.says_total, cells)) for _, cells in table.rows
        ]
        table.drop_rows(np.flatnonzero(is_total).tolist(), "it holds totals")
        if customers and customers.demands is not None:
            self._demand = None
        (row_ids, rows), (column_ids, columns) = (_numbered(table.ids(end, unique=False)) for end in (customer, site))
        check_matrix(len(row_ids), len(column_ids))
        values, row_demands = self._amounts([self._cost])
        costs, demands = np.full((len(row_ids), len(column_ids)), np.inf), None
        firsts = np.unique(rows * len(column_ids) + columns, return_index=True)[1]
        costs[rows[firsts], columns[firsts]] = values[firsts, 0]
        for row in np.flatnonzero(costs[rows, columns] != values[:, 0]):
            pair = f"{row_ids[rows[row]]!r} to {column_ids[columns[row]]!r}"
            raise table.error(row, self._cost, f"the pair {pair} is listed before, with another cost. Keep one.")
        if row_demands is not None and self._demand is not None:
            demands = row_demands[np.unique(rows, return_index=True)[1]]
            for row in np.flatnonzero(demands[rows] != row_demands):
                raise table.error(row, self._demand, f"{row_ids[rows[row]]!r} has another demand in an earlier row.")
        if set(row_ids) == set(column_ids):  # such tables often leave out the way from a place to itself
            own = np.array([*map({name: index for index, name in enumerate(column_ids)}.get, row_ids)])
            is_listed = np.isin(np.arange(len(row_ids)), rows[own[rows] == columns])
            costs[~is_listed, own[~is_listed]] = 0
            table.notes += [] if is_listed.all() else ["Where the cost from a place to itself is not listed, it is 0."]
        taken = f"customer = {table.label(customer)}, site = {table.label(site)}, cost = {table.label(self._cost)}"
        table.notes.insert(0, f"Read a long table of costs from {table.name}. Columns: {taken}.")
        return Parsed(row_ids, column_ids, costs, demands)

    def _wide(self, customers: Points | None, sites: Points | None) -> Parsed:
        table = self.table
        known = {name for points in (customers, sites) if points for name in points.ids}
        # The ids are in the first column that holds known ones, or else text, or else in the very first.
        key = max(self._used, key=lambda c: (_is_key(table, c, known), not _is_numeric(table, c)))
        if all(is_number(table.header[column]) for column in self._used):
            raise InputError(
                f"{table.name} has no ids. Put the sites' ids in a header, and the customers' in a column."
            )
        totals = [row for row, name in enumerate(table.cells(key)) if names.says_total(name) and name not in known]
        table.drop_rows(totals, "it holds totals")
        columns = [column for column in self._used if column not in (key, self._demand)]
        row_ids, titles = table.ids(key), {str(table.header[column]) for column in columns}

        def fit(rows: set[str], tops: set[str]) -> int:
            return (len(rows.intersection(customers.ids)) if customers else 0) + (
                len(tops.intersection(sites.ids)) if sites else 0
            )

        is_turned = fit(titles, set(row_ids)) > fit(set(row_ids), titles)
        across = customers if is_turned else sites
        if is_turned or (customers and customers.demands is not None):
            self._demand = None
        unknown = [column for column in columns if table.header[column] not in known]
        unwanted = [column for column in unknown if _is_no_site(table, column)]
        table.notes += [
            f"Left out column {table.label(column)} of {table.name}: it is not a site." for column in unwanted
        ]
        columns = [column for column in columns if column not in unwanted and (table.header[column] or not across)]
        column_ids = [str(table.header[column]) for column in columns]
        if not columns or "" in column_ids or len(set(column_ids)) < len(column_ids):
            repeated = next((name for name in column_ids if not name or column_ids.count(name) > 1), "")
            cause = f"has the id {repeated!r} twice in its header" if repeated else "lacks a site's id in its header"
            raise InputError(f"{table.name} {cause}. A wide table needs one column for each site. {table.listing()}")
        costs, demands = self._amounts(columns)
        down, along = ("site", "customer") if is_turned else ("customer", "site")
        layout = f"a row for each {down}, with its id in column {table.label(key)}, and a column for each {along}"
        table.notes.insert(0, f"Read a wide table of costs from {table.name}: {layout}.")
        return Parsed(column_ids, row_ids, costs.T, None) if is_turned else Parsed(row_ids, column_ids, costs, demands)


def _is_numeric(table: Table, column: int) -> bool:
    cells = [cell for cell in table.cells(column)[:50] if cell]
    return 2 * sum(map(is_number, cells)) >= len(cells)


def _is_no_site(table: Table, column: int) -> bool:
    """Whether a wide table's column holds totals, places or remarks."""
    title, cells = table.header[column], table.cells(column)
    return names.says_total(title) or names.plain(title) in NOT_SITES or (any(cells) and not any(map(is_number, cells)))


def _is_key(table: Table, column: int, known: set[str]) -> bool:
    return (column == 0 or not _is_numeric(table, column)) and not known.isdisjoint(table.cells(column))


def _numbered(ids: list[str]) -> tuple[list[str], np.ndarray]:
    """The different ids in order of first appearance, and each entry's place among them."""
    places: dict[str, int] = {}
    numbers = np.array([places.setdefault(name, len(places)) for name in ids])
    return list(places), numbers
