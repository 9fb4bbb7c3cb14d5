"""A long table: a row for each pair of a customer and a site."""

import itertools

import numpy as np

from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.deciding.amounts import Spare, find_demand, spare_amounts
from gpucs.location.reading.deciding.sides import Asked, orient
from gpucs.location.reading.joins import Key, best_join
from gpucs.location.reading.numerals import is_number
from gpucs.location.reading.request import ROWS_FLAGS
from gpucs.location.reading.schema import AMOUNTS, Cells, CostSchema, Side, describe_columns
from gpucs.location.reading.selection import scenario_advice
from gpucs.location.reading.table import Table

COLUMNS_FLAG = "--cost-columns CUSTOMER,SITE,COST"
REPEATING = 0.6  # a column repeats if it has at most so many different cells for each row


def as_long(table: Table, asked: Asked) -> "LongTable | None":
    """The table as a long one, if the user says that it is, or its names or its repeated ids show it."""
    texts = [column for column in table.used if not table.is_numeric(column)]
    is_pair = len(texts) > 1 and any(table.header[column] in table.cells(column) for column in texts)
    by_letters = asked.columns is not None and any(table.lookup(name) is None for name in asked.columns)
    if table.starts_with_data and (is_pair or by_letters):
        table.drop_header()
    if asked.columns is not None:
        if len(asked.columns) != 3:
            raise InputError("--cost-columns takes three names: the customer's, the site's and the cost's.")
        if table.starts_with_data and all(map(is_number, table.header)) and table.header != ["0", "1", "2"]:
            raise InputError(f"{table.name} has no header. Give its columns as letters, as in --cost-columns A,B,C.")
        *ends, cost = (table.named(name, "--cost-columns") for name in asked.columns)
        return LongTable(table, asked, ends, cost)

    columns = [
        column for column in table.used if not (column == 0 and names.is_blank(table.header[0]) and table.is_numeric(0))
    ]
    amounts = [column for column in columns if column not in texts and _is_amount(table, column, asked)]
    has_cost = _exactly(table, "cost") is not None
    if not (has_cost and len(columns) == 3):  # where "demand" can only hold the customers' ids
        columns = [column for column in columns if column not in amounts]
    if not 3 <= len(columns) <= 20 or all(is_number(table.header[column]) for column in columns):
        return None
    numeric = [column for column in columns if column not in texts]
    texts = [column for column in columns if column in texts]
    has_ends = sum(names.is_heading(table.header[column]) for column in columns) > 1
    is_matrix = len(texts) == 1 and len(columns) > 3 and table.is_distinct(texts[0]) and not has_ends
    has_lanes = len(columns) == 3 and len(texts) == 2 and not all(map(table.is_distinct, texts))
    is_guess = not (has_cost or texts or has_ends)
    if not (_has_pairs(table, columns, texts) or has_lanes or (has_cost and not is_matrix)) or (
        is_guess and asked.rows
    ):
        return None
    if is_guess:
        table.warnings.append(
            f"{table.name} was taken to have a row for each pair. Confirm it with {COLUMNS_FLAG}, or give "
            f"{ROWS_FLAGS[asked.role]} if it has a column for each site."
        )
    named = table.usual("cost", COLUMNS_FLAG, numeric)
    named = _exactly(table, "cost") if named is None else named
    if named is None and (len(columns) > 3 or not numeric):
        raise _columns_unclear(table)
    cost = numeric[-1] if named is None else named
    return LongTable(table, asked, [column for column in columns if column != cost], cost)


def _is_amount(table: Table, column: int, asked: Asked) -> bool:
    title = table.header[column]
    is_named = any(table.find(name) == column for name in asked.amounts.values())
    return is_named or (bool(names.unqualified(title)) and names.unqualified(title) <= names.DEMAND_WORDS)


def _exactly(table: Table, role: str) -> int | None:
    usual = {name for group in names.USUAL[role] for name in group}
    return next((column for column in table.used if names.plain(table.header[column]) in usual), None)


def _has_pairs(table: Table, columns: list[int], texts: list[int]) -> bool:
    """Whether two columns repeat their cells, and their pairs do not."""
    most = REPEATING * len(table)
    repeating = [column for column in columns if len(set(table.cells(column))) <= most]
    return any(
        len(set(zip(table.cells(first), table.cells(second), strict=True))) > most
        for first, second in itertools.combinations(repeating, 2)
        if first == columns[0] or {first, second} <= set(texts)
    ) and not (texts and texts[0] == columns[0] and table.is_distinct(texts[0]) and len(columns) - len(texts) > 1)


def _columns_unclear(table: Table) -> InputError:
    return InputError(
        f"{table.name}: say which columns to use with {COLUMNS_FLAG}. {table.listing()}{scenario_advice(table)}"
    )


class LongTable:
    def __init__(self, table: Table, asked: Asked, ends: list[int], cost: int) -> None:
        """`ends` are the columns that may hold ids."""
        self.table = table
        self.asked = asked
        self._ends = ends
        self._cost = cost
        self.spare: list[Spare] = []

    @property
    def keys(self) -> list[Key]:
        return [Key.of_column(self.table, column, side=column) for column in self._ends]

    def _two_ends(self, customers: Side | None, sites: Side | None) -> list[int]:
        table = self.table
        ends = self._ends
        if len(ends) == 2:
            return ends
        if customers and sites:
            found: list[int] = []
            for points, role in ((customers, "from"), (sites, "to")):
                left = sorted(set(ends) - set(found), key=lambda end: (end != _exactly(table, role), end))
                join = best_join([Key(points.ids)], [Key(table.cells(end), end, None, end) for end in left])
                found.append(join.other.column if join else left[0])
            return sorted(found)
        named = [column for column in (_exactly(table, "from"), _exactly(table, "to")) if column in ends]
        headed = [column for column in ends if names.is_heading(table.header[column]) and not table.counts_up(column)]
        for group in (named, [column for column in ends if not table.is_numeric(column)], headed):
            if len(group) == 2:
                return sorted(column for column in group if column is not None)
        raise _columns_unclear(table)

    def _orient(
        self, ends: list[int], customers: Side | None, sites: Side | None, demand: int | None
    ) -> tuple[list[int], str]:
        """The customers' column and the sites', and the doubt about them."""
        table = self.table
        if self.asked.columns:
            return ends, ""
        ways = [names.stems(table.header[end]) for end in ends]
        order = [bool(way & names.TO_WORDS) - bool(way & names.FROM_WORDS) for way in ways]
        ends = ends[::-1] if order[0] > order[1] else ends

        def side(end: int) -> Side:
            ids = list(dict.fromkeys(table.cells(end)))
            has_own = demand is not None and _is_constant(table, demand, within=end)
            return Side(ids, title=table.header[end] if table.has_header else "", carries=["demand"] if has_own else [])

        first, second = map(side, ends)
        is_first, is_sure = orient(first, second, customers, sites, self.asked)
        if is_first is None:
            has_way = any(names.plain(table.header[end]) in names.USUAL["to"][0] for end in ends)
            is_first = has_way or len(first.ids) >= len(second.ids)  # there are usually more customers
        doubt = "" if is_sure else f"Its column {table.label(ends[0])} was {self.asked.confirm(is_first)}"
        return ends if is_first else ends[::-1], doubt

    def decide(self, customers: Side | None, sites: Side | None, wants_demand: bool) -> CostSchema:
        table = self.table
        asked = self.asked
        ends = self._two_ends(customers, sites)
        lack_an_id = (row for row in table.rows_with(names.TOTAL_HINT) if not all(table.cell(row, end) for end in ends))
        table.drop_rows(lack_an_id, "it holds totals")
        if not table.cell(len(table) - 1, ends[0]):  # below a table that is shorter than its neighbor
            cells = zip(*map(table.cells, (*ends, self._cost)), strict=True)
            table.drop_rows((row for row, own in enumerate(cells) if not any(own)), "it holds no pair")
        named = {kind: table.named(name, AMOUNTS[kind].flag) for kind, name in asked.amounts.items()}
        if wants_demand and (found := find_demand(table, [*ends, self._cost])) is not None:
            named["demand"] = found
        ends, doubt = self._orient(ends, customers, sites, named.get("demand"))
        (first, of_first), (second, of_second) = map(self._side, ends)
        amounts = {
            kind: Cells(table, [column], table.cells(ends[0] if kind == "demand" else ends[1]))
            for kind, column in named.items()
        }
        nouns = [role.removesuffix("s") for role in asked.ends()]
        columns = dict(zip([*nouns, "cost"], [*ends, self._cost], strict=True)) | named
        description = f"Read a long table of {asked.role} from {table.name}. {describe_columns(table, columns)}"
        others = [column for column in table.used if column not in columns.values()]
        if wants_demand:  # which is the same in all of a customer's rows
            own = {column for column in others if _is_constant(table, column, within=ends[0])}
            self.spare = spare_amounts(table, set(table.used) - own)
        for column in others if asked.role == "costs" and not asked.columns else ():
            if names.stems(table.header[column]) & names.MONEY_WORDS and table.is_numeric(column):
                table.warnings.append(
                    f"Column {table.label(column)} of {table.name} looks like a cost, and is not counted. Only "
                    f"{table.label(self._cost)} is. Say which counts with {COLUMNS_FLAG}."
                )
        return CostSchema(table, [self._cost], (of_first, of_second), (first, second), amounts, description, doubt)

    def _side(self, column: int) -> tuple[Side, np.ndarray]:
        """Its ids in their order of first appearance, and each row's position [rows, 1] among them."""
        table = self.table
        found: dict[str, int] = {}
        positions = np.array([found.setdefault(name, len(found)) for name in table.ids(column, unique=False)])[:, None]
        ids = list(found)

        def where(index: int) -> str:
            return table.where(table.cells(column).index(ids[index]), column)

        return Side(ids, True, where, table.unselected(column)), positions


def _is_constant(table: Table, column: int, within: int) -> bool:
    """Whether rows that agree `within` that column agree in this one."""
    return len(set(zip(table.cells(within), table.cells(column), strict=True))) == len(set(table.cells(within)))
