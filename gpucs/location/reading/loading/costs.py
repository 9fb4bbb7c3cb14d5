"""Reading costs, and matching them to the customers and sites: by id, or by order where there are none."""

import re

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.model.limits import check_matrix
from gpucs.location.reading import names
from gpucs.location.reading.joins import first_missing
from gpucs.location.reading.loading.amounts import read_amounts
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import AMOUNTS, ENDS, Cells, CostSchema, Schema, Side
from gpucs.location.reading.selection import scenario_advice
from gpucs.location.reading.table import Table


def load_costs(schema: Schema, sources: Sources, role: str, everyone: dict[str, Points]) -> np.ndarray:
    """In the order of `ENDS`, with inf for no route. `everyone` gets the amounts that stand beside them."""
    if role not in schema.costs:
        return sources.files[role]
    costs = schema.costs[role]
    values = _completed(costs, _values(costs, sources.no_route))
    sides = dict(zip(ENDS[role], costs.sides, strict=True))
    positions = {end: _positions(schema, costs.table, sides, end) for end in sides}
    for kind, cells in costs.amounts.items():
        end = AMOUNTS[kind].role
        by_id = _amounts(cells, kind)
        if not by_id.keys() >= set(sides[end].ids):
            raise InputError(f"The {kind} in {cells.table.name} is on the wrong side. Is --costs-rows right?")
        setattr(everyone[end], AMOUNTS[kind].field, np.array([by_id[sides[end].ids[each]] for each in positions[end]]))
    return values[np.ix_(*positions.values())]


def _values(costs: CostSchema, no_route: list[float]) -> np.ndarray:
    """NaN where there is none."""
    table = costs.table
    first, second = (side.ids for side in costs.sides)
    check_matrix(len(first), len(second))
    numbers = table.numbers(costs.columns, are_costs=True)
    numbers[np.isin(numbers, no_route) & np.isfinite(numbers)] = np.nan
    table.check_not_negative(numbers, costs.columns, "cost")
    values = np.full((len(first), len(second)), np.nan)
    rows, columns = costs.pairs
    # Written backward, a pair's first listing stays. NumPy would turn a mere view forward again.
    last_rows, last_columns, last_numbers = (each[::-1].copy() for each in (rows, columns, numbers))
    values[last_rows, last_columns] = last_numbers
    for row, _ in np.argwhere(~np.isclose(values[rows, columns], numbers, rtol=0, atol=0, equal_nan=True)):
        pair = f"{first[rows[row, 0]]!r} to {second[columns[row, 0]]!r}"
        remedy = scenario_advice(table, costs.columns) or " Keep one."
        raise table.error(row, costs.columns[0], f"the pair {pair} is listed before, with another cost.{remedy}")
    _check_spellings(table, first, ~np.isnan(values))
    _check_spellings(table, second, ~np.isnan(values.T))
    return values


def _check_spellings(table: Table, ids: list[str], is_listed: np.ndarray) -> None:
    """An id that is typed in two ways becomes two, which share its pairs `is_listed` [ids, other side]."""
    firsts: dict[str, int] = {}
    for line in np.flatnonzero(~is_listed.all(1)).tolist():
        first = firsts.setdefault(re.sub(r"[\W_]|\b0+(?=\d)", "", names.loose(ids[line])), line)
        if first != line and not (is_listed[first] & is_listed[line]).any():
            return table.warnings.append(
                f"In {table.name}, {ids[first]!r} and {ids[line]!r} were taken as two places. If they are one, type "
                "them alike."
            )


def _amounts(cells: Cells, kind: str) -> dict[str, float]:
    table, columns, ids = cells
    by_id: dict[str, float] = {}
    for row, (name, value) in enumerate(zip(ids, read_amounts(table, kind, columns).ravel().tolist(), strict=True)):
        if by_id.setdefault(name, value) != value:
            remedy = " Correct it" + (", or give --demand 1 if this is no demand." if kind == "demand" else ".")
            problem = f"{name!r} has another {kind} in an earlier row."
            raise table.error(row, columns[0], problem + (scenario_advice(table, columns) or remedy))
    return by_id


def _completed(costs: CostSchema, values: np.ndarray) -> np.ndarray:
    """The costs, with what goes without saying filled in, and +inf for the rest that are missing."""
    table = costs.table
    customers, sites = costs.sides
    position = {name: index for index, name in enumerate(sites.ids)}
    is_square = position.keys() == set(customers.ids)
    rows = np.array([row for row, name in enumerate(customers.ids) if name in position], dtype=np.int64)
    columns = np.array([position[customers.ids[row]] for row in rows], dtype=np.int64)
    own = values[rows, columns]
    if np.isnan(own).any() and (is_square or not any(name.isdigit() for name in position)):
        if np.nan_to_num(own).any():
            table.warnings.append(
                f"In {table.name}, some places have no cost to themselves, and so cannot serve themselves. If they "
                "can, write 0."
            )
        else:
            values[rows, columns] = 0
            table.notes.append("Where the cost from a place to itself is not listed, it is 0.")

    is_symmetric = False
    if is_square:
        square = values[:, columns]
        off_diagonal = ~np.eye(len(rows), dtype=bool)
        if len(rows) > 2 and (np.isnan(square) != np.isnan(square.T))[off_diagonal].all():
            values[:, columns] = square = np.fmin(square, square.T)
            table.warnings.append(
                f"{table.name} gives each pair one way only, so the way back was taken to cost the same. If there is "
                "none, write inf."
            )
        is_symmetric = np.array_equal(square, square.T, equal_nan=True)
    if costs.doubt and not is_symmetric:
        cause = "is asymmetric, so it matters which way round it is" if is_square else "may be either way round"
        table.warnings.append(f"The table of costs in {table.name} {cause}. {costs.doubt}")
    return np.where(np.isnan(values), np.inf, values)


def _positions(schema: Schema, table: Table, sides: dict[str, Side], role: str) -> list[int]:
    """Of everyone of that `role`, on their side of a table. It may also list the others, as one of all places does."""
    listed = schema.sides[role]
    side = sides[role]
    noun = role.removesuffix("s")
    if listed is side:
        return list(range(len(side.ids)))
    position = {name: index for index, name in enumerate(side.ids)}
    is_numbered = not listed.has_ids and not position.keys() >= set(listed.ids)
    if not side.has_ids or (is_numbered and len(side.ids) == len(listed.ids)):
        if len(side.ids) != len(listed.ids):
            counts = f"its {len(side.ids):,} {role}, and there are {len(listed.ids):,}"
            raise InputError(f"{table.name} has no ids for {counts}. Add their ids.")
        if listed.has_ids or side.has_ids:
            table.warnings.append(
                f"The {role} were matched to {table.name} by their order. To be sure, give both the same ids."
            )
        return list(range(len(side.ids)))

    if missing := first_missing(listed.ids, position, listed.where, f"in the cost table {table.name}", f"the {noun} "):
        raise InputError(f"{missing} Ids must match as typed.")
    extra = position.keys() - set(listed.ids)
    own = schema.points.get(role)
    if own and "id" in own.columns and own.table.header[own.columns["id"]] in extra:
        title = own.table.label(own.columns["id"])
        raise InputError(f"{own.table.name} starts with {title}, which is a {noun}'s id. Put a header above it.")
    known = {*listed.ids, *listed.unselected}
    for others in (schema.sides[end] for end in sides if end != role and schema.sides[end] is not sides[end]):
        if position.keys() >= set(others.ids) and not all(map(str.isdigit, extra)):
            known |= {*others.ids, *others.unselected}
    if stray := first_missing(side.ids, known, side.where, f"among the {role}", f"the {noun} "):
        flag = "--site-id" if role == "sites" else "--id"
        table.warnings.append(f"{stray} Its costs were left out. Add it, or delete them, or name the ids with {flag}.")
    return [position[name] for name in listed.ids]
