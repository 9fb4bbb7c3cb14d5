"""Demand from another table, joined by id. A customer's lines are summed."""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.amounts import find_demand, read_amounts, spare_amounts
from gpucs.location.reading.choosing import role_of
from gpucs.location.reading.ids import keys_of
from gpucs.location.reading.joins import Join, Key, best_join, first_missing
from gpucs.location.reading.points import TablePoints, totals
from gpucs.location.reading.table import Table


def _join(customers: Points, table: Table, column: int | None) -> Join | None:
    own = customers.keys if isinstance(customers, TablePoints) else [Key(customers.ids)]
    return best_join(own, keys_of(table, [column]))


def join_demand(customers: Points, table: Table, name: str | None) -> None:
    """Sets the customers' demands. `name` is that of the column, where the user gave one."""
    column = find_demand(table) if name is None else table.named(name, "--demand")
    if not (join := _join(customers, table, column)):
        examples = ", ".join(map(repr, customers.ids[:3]))
        raise InputError(f"No column of {table.name} holds the customers' ids, such as {examples}. {table.listing()}")
    key = join.other.column
    if column is None:
        spare = spare_amounts(table, [key])
        advice = f"Give --demand {spare[0].name}." if spare and not spare[0].is_doubtful else "Name it with --demand."
        raise InputError(f"No column of {table.name} is called demand. {table.listing()} {advice}")
    table.drop_rows(totals(table, key, {"demand": column}, {}), "it holds totals")
    ids = table.ids(key, unique=False)
    position = {name: index for index, name in enumerate(join.own.ids)}
    owners = np.array([position.get(name, len(customers.ids)) for name in ids])
    demands = np.bincount(owners, read_amounts(table, "demand", [column])[:, 0], len(customers.ids) + 1)
    customers.demands = demands[:-1]

    summed = f" Its {len(ids):,} lines are summed by customer." * (len(set(ids)) < len(ids))
    table.notes.insert(
        0, f"Read the demand from {table.name}: column {table.label(column)}, by {table.label(key)}.{summed}"
    )
    if not customers.has_ids or (join.rank == 0 and not names.is_like_id(table.header[key])):
        table.warnings.append(
            f"{table.name} was joined to the customers by row numbers. To be sure, give both the same ids."
        )
    if stray := first_missing(ids, position, lambda row: table.where(row, key), "among the customers"):
        share = demands[-1] / (demands.sum() or 1)
        table.warnings.append(
            f"{stray} That leaves out {share:.1%} of the demand. Correct the ids, or name the customers' with --id."
        )
    if idle := first_missing(join.own.ids, set(ids), customers.where, f"in {table.name}"):
        table.warnings.append(f"{idle} A customer with no line has no demand. To confirm that, add a line with 0.")


def demand_among(customers: Points, unread: Iterable[Table]) -> tuple[Table | None, list[Table]]:
    """The sheet that plainly holds the customers' demand, if just one does, and all that could hold it."""
    plain = []
    possible = []
    for table in unread:
        role = role_of(table.sheet.title)
        with suppress(InputError):  # two columns could be the demand
            possible.append(table)
            column = find_demand(table)
            join = _join(customers, table, column)
            is_joined = join is not None and join.is_substantial and role not in ("sites", "costs")
            if column is not None and is_joined and role == "demand":
                plain.append(table)
            is_named = role == "demand" or (column is not None and role not in ("sites", "costs"))
            if not (is_named or (join and is_joined and spare_amounts(table, [join.other.column]))):
                possible.pop()
    possible.sort(key=lambda table: (table not in plain, role_of(table.sheet.title) != "demand"))
    return plain[0] if len(plain) == 1 else None, possible
