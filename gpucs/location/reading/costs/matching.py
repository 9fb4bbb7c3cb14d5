"""Matching costs to the customers and sites: by id, or by order where there are none."""

from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.model.limits import check_matrix
from gpucs.location.reading.amounts import AMOUNTS
from gpucs.location.reading.costs.sides import Costs, Side
from gpucs.location.reading.formats.frames import as_array
from gpucs.location.reading.joins import first_missing
from gpucs.location.reading.points import TablePoints
from gpucs.location.reading.table import Table

Matched = tuple[Points, Points, np.ndarray]  # the customers, the sites, and the costs between them


def match_table(
    table: Table, costs: Costs, customers: Points | None, sites: Points | None, nouns: tuple[str, str]
) -> Matched:
    """The table itself supplies the customers or sites that are not given."""
    values = _completed(table, costs)
    customers = customers or Points(costs.customers.ids, has_ids=costs.customers.has_ids)
    sites = sites or Points(costs.sites.ids, has_ids=costs.sites.has_ids)
    rows = _positions(table, customers, costs.customers, nouns[0], sites)
    columns = _positions(table, sites, costs.sites, nouns[1], customers)
    for kind, amount in AMOUNTS.items():
        points, side, positions = (
            (customers, costs.customers, rows) if kind == "demand" else (sites, costs.sites, columns)
        )
        if by_id := costs.amounts.get(kind):
            if not by_id.keys() >= set(side.ids):
                whose = "sites" if kind == "demand" else "customers"
                raise InputError(
                    f"The {kind} in {table.name} belongs to its {whose}. Is --costs-rows the right way round?"
                )
            setattr(points, amount.field, np.array([by_id[side.ids[position]] for position in positions]))
    return customers, sites, values[np.ix_(rows, columns)]


def _completed(table: Table, costs: Costs) -> np.ndarray:
    """The costs, with what goes without saying filled in, and +inf for the rest that are missing."""
    values = costs.values
    position = {name: index for index, name in enumerate(costs.sites.ids)}
    is_square = position.keys() == set(costs.customers.ids)
    rows = np.array([row for row, name in enumerate(costs.customers.ids) if name in position], dtype=np.int64)
    columns = np.array([position[costs.customers.ids[row]] for row in rows], dtype=np.int64)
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
    if costs.warning and not is_symmetric:
        cause = "is asymmetric, so it matters which way round it is" if is_square else "may be either way round"
        table.warnings.append(f"The table of costs in {table.name} {cause}. {costs.warning}")
    return np.where(np.isnan(values), np.inf, values)


def _positions(table: Table, points: Points, side: Side, role: str, others: Points) -> list[int]:
    """Of the `points` on their `side`. It may also list the `others`, as a table between all places does."""
    if points.ids is side.ids:
        return list(range(len(side.ids)))
    position = {name: index for index, name in enumerate(side.ids)}
    is_numbered = not points.has_ids and not position.keys() >= set(points.ids)
    if not side.has_ids or (is_numbered and len(side.ids) == len(points.ids)):
        if len(side.ids) != len(points.ids):
            raise InputError(
                f"{table.name} has no ids for its {len(side.ids):,} {role}s, and there are {len(points.ids):,}. "
                "Add their ids."
            )
        if points.has_ids or side.has_ids:
            table.warnings.append(
                f"The {role}s were matched to {table.name} by their order. To be sure, give both the same ids."
            )
        return list(range(len(side.ids)))

    if missing := first_missing(points.ids, position, points.where, f"in the cost table {table.name}", f"the {role} "):
        raise InputError(f"{missing} Ids must match as typed.")
    extra = position.keys() - set(points.ids)
    if (
        isinstance(points, TablePoints)
        and points.id_column is not None
        and points.table.header[points.id_column] in extra
    ):
        title = points.table.label(points.id_column)
        raise InputError(
            f"{points.table.name} starts with {title}, which is a {role}'s id. Put a header such as id above it."
        )
    is_of_others = (
        others.ids is not side.ids and position.keys() >= set(others.ids) and not all(map(str.isdigit, extra))
    )
    known = {*points.ids, *(others.ids if is_of_others else ())}
    if stray := first_missing(side.ids, known, side.where, f"among the {role}s", f"the {role} "):
        flag = "--id" if role == "customer" else "--site-id"
        table.warnings.append(f"{stray} Its costs were left out. Add it, or delete them, or name the ids with {flag}.")
    return [position[name] for name in points.ids]


def match_array(costs: Any, customers: Points | None, sites: Points | None, rows: str | None) -> Matched:
    if len(getattr(costs, "shape", ())) == 2:
        check_matrix(*costs.shape)
    matrix = as_array(costs, "costs")
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"An array of costs must have the shape [customers, sites], not {list(matrix.shape)}.")
    for row, column in np.argwhere(matrix < 0):
        raise InputError(f"The costs, row {row}, column {column}: the cost {matrix[row, column]:g} is negative.")
    shape = matrix.shape
    matrix = np.ascontiguousarray(matrix.T) if rows == "sites" else matrix
    if sites is None and customers is not None and shape[0] == shape[1]:
        sites = customers
    customers, sites = (
        points or Points([str(index) for index in range(size)], has_ids=False)
        for points, size in zip((customers, sites), matrix.shape, strict=True)
    )
    if matrix.shape != (len(customers.ids), len(sites.ids)):
        wanted = f"{len(customers.ids)} customers and {len(sites.ids)} sites"
        raise InputError(f"The costs have the shape {list(shape)}, but there are {wanted}.")
    return customers, sites, np.where(np.isnan(matrix), np.inf, matrix)
