"""A wide table: a row for each customer and a column for each site, or the other way round."""

import re
from collections.abc import Collection

import numpy as np

from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.deciding.amounts import Spare
from gpucs.location.reading.deciding.ids import is_code
from gpucs.location.reading.deciding.margins import FEW, Axis, kind_of
from gpucs.location.reading.deciding.sides import Asked, orient
from gpucs.location.reading.joins import Key, best_join, fit
from gpucs.location.reading.layout import column_at, counts_up, letters
from gpucs.location.reading.numerals import is_missing, is_number, parses
from gpucs.location.reading.request import ROWS_FLAGS
from gpucs.location.reading.schema import AMOUNTS, Cells, CostSchema, Side
from gpucs.location.reading.selection import scenario_advice
from gpucs.location.reading.table import Table, find_label


class WideTable:
    def __init__(self, table: Table, asked: Asked) -> None:
        self.table = table
        self.asked = asked
        self.spare: list[Spare] = []

    @property
    def keys(self) -> list[Key]:
        """Whatever in the table could hold ids."""
        table = self.table
        used = table.used
        columns = [each for each in used if each == used[0] or not table.is_numeric(each) or self._is_named_id(each)]
        return [self._header_key, *map(self._column_key, columns)]

    @property
    def _header_key(self) -> Key:
        return Key(
            [name if not kind_of(name)[0] and not names.is_heading(name) else "" for name in self.table.header],
            "columns",
        )

    def _column_key(self, column: int) -> Key:
        return Key.of_column(self.table, column, "rows")

    def decide(self, customers: Side | None, sites: Side | None, wants_demand: bool) -> CostSchema:
        table = self.table
        asked = self.asked
        listed = [side for side in (customers, sites) if side and side.has_ids]
        known = {name for side in listed for name in (*side.ids, *side.unselected)}
        self._decide_header(known)
        self.key = self._find_key([Key(side.ids) for side in listed], known)
        self._find_margins(known)
        body = table.part(self.rows.body)
        columns = [self.data_columns[line] for line in self.columns.body]
        if not columns or not len(body):
            raise InputError(f"{table.name} has no costs: it needs a column for each site. {table.listing()}")
        sides = self._sides(body, columns, known)
        is_first, is_sure = orient(*sides, customers, sites, asked)
        is_in_order = is_first is not False
        amounts = self._amounts(*sides, is_in_order, wants_demand)

        of_rows, of_columns = (role.removesuffix("s") for role in asked.ends(is_in_order))
        where = "" if self.key is None else f", with its id in column {table.label(self.key)},"
        description = (
            f"Read a wide table of {asked.role} from {table.name}: a row for each {of_rows}{where} and a column for "
            f"each {of_columns}."
        )
        doubt = "" if is_sure else f"Its rows were {asked.confirm(is_in_order)}"
        pairs = np.arange(len(body))[:, None], np.arange(len(columns))[None]
        order = 1 if is_in_order else -1
        return CostSchema(body, columns, pairs[::order], sides[::order], amounts, description, doubt)

    def _decide_header(self, known: Collection[str]) -> None:
        """A header of numbers may be ids, or a first row of costs."""
        table = self.table
        if table.starts_with_data:
            corner, *tops = (table.header[column] for column in table.used)
            is_ids = all(name in known or name in table.cells(table.used[0]) for name in tops if is_number(name))
            is_square = len(table) == len(tops) and all(table.cell(row, row + 1) == "0" for row in range(len(table)))
            if counts_up([corner, *tops]) and corner == "0" and not is_square:
                guess = "as the columns' numbers, as pandas writes them. If it holds costs, put ids above it"
                table.warnings.append(f"The first row of {table.name} was taken {guess}.")
            elif not corner or (not is_number(corner) and corner not in known and (names.is_heading(corner) or is_ids)):
                return
            elif (
                is_number(corner)
                or corner in known
                or names.are_alike(corner, table.cell(0, table.used[0]))
                or len(set(tops)) < len(tops)
            ):
                table.drop_header()
            elif not counts_up(tops):
                table.warnings.append(
                    f"The first row of {table.name} was taken as ids. If it holds costs, put ids above it."
                )
        if not table.has_header and not self.asked.rows:
            raise InputError(
                f"{table.name} has no ids in a header. Add them. Or, to number its columns in order, say what its rows "
                f"are, with {ROWS_FLAGS[self.asked.role]}. For a row for each pair, give --cost-columns A,B,C."
            )

    def _find_key(self, own: list[Key], known: Collection[str]) -> int | None:
        """The column of ids: by the user's word, by the ids that it holds, by holding text, or by its name."""
        table = self.table
        if self.asked.id is not None:
            return table.named(self.asked.id, "--id")
        used = [column for column in table.used if table.header[column] not in known or not table.is_numeric(column)]
        texts = [column for column in used if not table.is_numeric(column) or self._labels_margins(column)]
        named = [column for column in used[:3] if self._is_named_id(column) or self._is_headed(column)]
        named = [column for column in named if len(table.used) > 1 and not self._is_like_next(column)]
        named.sort(key=lambda column: (names.is_blank(table.header[column]), table.counts_up(column)))
        candidates = [*sorted(texts, key=lambda column: not table.is_distinct(column)), *named]
        keys = list(map(self._column_key, candidates or used[:1]))
        # Ids that the header accounts for better are the other side's.
        own = [
            each
            for each in own
            if any(
                fit(each.distinct, key.distinct) >= fit(each.distinct, self._header_key.distinct)
                or not key.is_row_numbers
                for key in keys
            )
        ]
        join = best_join(own, keys)
        if candidates:
            return join.other.column if join else candidates[0]
        first = table.used[0]
        if first not in used or not table.has_header or self._is_like_next(first) or not table.is_distinct(first):
            return None
        if join and len(join.common) >= len(table) - 1 > 0:
            return first
        return first if not kind_of(table.header[first])[0] and self._looks_like_ids(first) else None

    def _labels_margins(self, column: int) -> bool:
        """Whether a column at the left holds a label such as "Demand", as no column of costs does."""
        cells = self.table.cells(column) if column in self.table.used[:2] else []
        return any(cell and not is_missing(cell) and kind_of(cell)[0] for cell in cells[:4] + cells[-4:])

    def _is_named_id(self, column: int) -> bool:
        table = self.table
        return column in table.used[:3] and (is_code(table, column) or kind_of(table.header[column])[0] == "id")

    def _is_headed(self, column: int) -> bool:
        table = self.table
        before = [other for other in range(column) if not names.is_blank(table.header[other])]
        is_first = not before or (len(before) == 1 and table.counts_up(before[0]) and self._stands_apart(column))
        is_heading = names.is_heading(table.header[column]) and kind_of(table.header[column])[0] != "demand"
        return is_first and table.has_header and is_heading and table.is_distinct(column)

    def _stands_apart(self, column: int) -> bool:
        """Whether it holds whole numbers that only rise, under the only name that could head ids."""
        table = self.table
        is_alone = not any(
            names.is_heading(name) and not kind_of(name)[0] for name in table.header[column + 1 :] if name
        )
        is_whole = all(map(str.isdigit, table.sample(column)))
        return is_alone and is_whole and bool((np.diff(table.parses(column)[:, 0]) > 0).all())

    def _is_like_next(self, column: int) -> bool:
        header = self.table.header
        return self.table.has_header and any(names.are_alike(header[column], name) for name in header[column + 1 :][:1])

    def _looks_like_ids(self, column: int) -> bool:
        """Of a first column of different numbers, whose name says nothing."""
        table = self.table
        if not all(map(str.isdigit, table.sample(column))):
            return False
        own = table.parses(column)[:, 0]
        others = np.ma.masked_invalid([table.parses(other)[:, 0] for other in table.used[1:]])
        rises = (np.diff(own) == 1).all() or (len(own) >= FEW and (np.diff(own) > 0).all())
        are_ids = bool(rises or not others.count() or np.nanmin(own) > others.max())
        taken = "ids. If it holds costs, put a column of names before it" if are_ids else "costs"
        table.warnings.append(
            f"The first column of {table.name}, {table.label(column)}, was taken as {taken}. If it holds ids, call "
            "it id."
        )
        return are_ids

    def _find_margins(self, known: Collection[str]) -> None:
        table = self.table
        asked = self.asked
        self.data_columns = [column for column in table.used if column != self.key]
        self.rows = Axis(table, "row", table.numbering() if self.key is None else self._row_labels(self.key), known)
        tops = [table.header[column] for column in self.data_columns]
        self.columns = Axis(table, "column", tops, known if table.has_header else tops)
        for line, column in enumerate(self.data_columns):
            is_before_key = self.key is not None and column < self.key
            is_index = (column == 0 and names.is_blank(tops[line])) or (is_before_key and is_code(table, column))
            if tops[line] not in known and (is_index or self._holds_remarks(column)):
                self.columns.set_kind(line, "id")

        self.named: dict[str, tuple[Axis, int]] = {}
        for kind, name in asked.amounts.items():
            for axis in (self.columns, self.rows):
                if kind not in self.named and (found := find_label(axis.labels, str(name), table.name)) is not None:
                    axis.set_kind(found, kind)
                    self.named[kind] = axis, found
            if kind not in self.named and (lettered := column_at(str(name))) in self.data_columns:
                self.named[kind] = self.columns, self.data_columns.index(lettered)
                self.columns.set_kind(self.named[kind][1], kind)
            if kind not in self.named:
                raise InputError(
                    f"{table.name} has no column or row {name!r} (given as {AMOUNTS[kind].flag}). {table.listing()}"
                )
        if self.data_columns:
            values = np.stack([table.parses(column) for column in self.data_columns], axis=1)  # [rows, columns, 2]
            self.columns.judge(values[self.rows.body].swapaxes(0, 1))
            self.rows.judge(values[:, self.columns.body])

    def _row_labels(self, key: int) -> list[str]:
        """Row numbers may run on through the margins, whose labels are then in the column beside them."""
        table = self.table
        labels = self.table.cells(key)
        beside = [column for column in self.data_columns if self._labels_margins(column) and table.is_distinct(column)]
        if not beside or not table.counts_up(key):
            return labels
        return [other if kind_of(other)[0] else own for own, other in zip(labels, table.cells(beside[0]), strict=True)]

    def _holds_remarks(self, column: int) -> bool:
        """Text that starts with digits, such as "12 km", may be a cost, and is refused later."""
        cells = self.table.cells(column)
        is_text = not self.table.is_numeric(column) and not any(map(is_number, cells))
        return is_text and not all(re.match(r"#|\d[\d.,:]* ?\w{0,7}$", cell) for cell in self.table.sample(column))

    def _sides(self, body: Table, columns: list[int], known: Collection[str]) -> tuple[Side, Side]:
        table = self.table
        tops = [str(self.columns.labels[line]) for line in self.columns.body]
        if "" in tops or len(set(tops)) < len(tops):
            repeated = next(name for name in tops if not name or tops.count(name) > 1)
            cause = f"has the id {repeated!r} twice in its header" if repeated else "lacks a site's id in its header"
            raise InputError(f"{table.name} {cause}. A wide table needs one column for each site. {table.listing()}")
        tops = tops if table.has_header else [str(number + 1) for number in range(len(tops))]
        has_ids = self.key is not None
        labels = [self.rows.labels[line] for line in self.rows.body]
        ids = labels if self.key is None else body.ids(self.key, advice=scenario_advice(body))
        diagonal = (parses(body.cell(row, column)) for row, column in enumerate(columns))
        is_square = len(ids) == len(tops) and not np.nan_to_num(list(diagonal)).any()
        if is_square and (not has_ids or (counts_up(ids) and not any(map(is_number, tops)) and ids[0] not in known)):
            ids = tops
            has_ids = table.has_header

        def are_named(labels: list[str]) -> bool:
            return not counts_up(labels) or not known or not set(labels).isdisjoint(known)

        corner = re.split(r"[\\/]", "" if self.key is None or not table.has_header else table.header[self.key])

        def row_at(index: int) -> str:
            return f"{table.name}, {body.row_name(index)}"

        def column_of(index: int) -> str:
            return f"{table.name}, column {letters(columns[index])}"

        unselected = () if self.key is None else table.unselected(self.key)
        down = Side(ids, has_ids and are_named(ids), row_at, unselected, corner[0], self.columns.kinds.values())
        across = Side(tops, table.has_header and are_named(tops), column_of, title="".join(corner[1:]))
        return down, across._replace(carries=self.rows.kinds.values())

    def _amounts(self, row_side: Side, column_side: Side, is_in_order: bool, wants_demand: bool) -> dict[str, Cells]:
        table = self.table
        chosen = dict(self.named)
        beside = [self.columns if is_in_order else self.rows]  # the lines that hold a number for each customer
        beside = [self.columns, self.rows] if set(row_side.ids) == set(column_side.ids) else beside
        demands = [(axis, line) for axis in beside for line in axis.of_kind("demand")]
        demands = [each for each in demands if "demand" in each[0].labels[each[1]].lower()] or demands
        if wants_demand and "demand" not in chosen and demands:
            if len(demands) > 1:
                options = " and ".join(repr(axis.labels[line]) for axis, line in demands)
                raise InputError(f"{table.name}: {options} could each be the demand. Name one with --demand.")
            chosen["demand"] = demands[0]

        amounts = {}
        for kind, (axis, line) in chosen.items():
            is_column = axis is self.columns
            part = table.part(self.rows.body if is_column else [line])
            columns = [self.data_columns[each] for each in ([line] if is_column else self.columns.body)]
            amounts[kind] = Cells(part, columns, (row_side if is_column else column_side).ids)
            table.notes.append(f"The cost table's {axis.word} {axis.labels[line]!r} is the {kind}.")
            cells = [cell for column in columns for cell in part.cells(column)]
            if kind not in self.named and len(cells) > 2 and cells[0] == "1" and counts_up(cells):
                table.warnings.append(
                    f"The demand, {axis.labels[line]!r}, only counts 1, 2, 3, … For equal weights, give --demand 1."
                )
        for axis in (self.columns, self.rows):
            axis.report([line for owner, line in chosen.values() if owner is axis], self.asked.lacks_opening_costs)
            self.spare += [Spare(repr(axis.labels[line])) for line in axis.of_kind("amount") + axis.of_kind("demand")]
        return amounts
