"""A table of demand, and how it is joined to the customers."""

from collections.abc import Iterable

from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.deciding.amounts import find_demand, spare_amounts
from gpucs.location.reading.deciding.ids import keys_of
from gpucs.location.reading.deciding.points import totals
from gpucs.location.reading.joins import Join, Key, best_join
from gpucs.location.reading.schema import DemandSchema, Schema
from gpucs.location.reading.table import Table


def _join(schema: Schema, table: Table, column: int | None) -> Join | None:
    """By the customers' ids; or, unless those were named, by any other distinct column of theirs."""
    own = [Key(schema.sides["customers"].ids)]
    if points := schema.points.get("customers"):
        read = [column for meaning, column in points.columns.items() if meaning != "place"]
        others = [] if "id" in points.named else keys_of(points.table, read)
        own = [Key(points.ids, None, points.table, points.columns.get("id", 0))]
        own += [key for key in others if not key.repeats]
    return best_join(own, keys_of(table, [column]))


def decide_demand(schema: Schema, table: Table, name: str | None) -> DemandSchema:
    """`name` is that of the column, where the user gave one."""
    customers = schema.sides["customers"]
    column = find_demand(table) if name is None else table.named(name, "--demand")
    if not (join := _join(schema, table, column)):
        examples = ", ".join(map(repr, customers.ids[:3]))
        raise InputError(f"No column of {table.name} holds the customers' ids, such as {examples}. {table.listing()}")
    key = join.other.column
    if column is None:
        spare = spare_amounts(table, [key])
        advice = f"Give --demand {spare[0].name}." if spare and not spare[0].is_doubtful else "Name it with --demand."
        raise InputError(f"No column of {table.name} is called demand. {table.listing()} {advice}")
    table.drop_rows(totals(table, key, {"demand": column}, {}), "it holds totals")
    if not customers.has_ids or (join.rank == 0 and not names.is_like_id(table.header[key])):
        table.warnings.append(
            f"{table.name} was joined to the customers by row numbers. To be sure, give both the same ids."
        )
    return DemandSchema(table, {"customer": key, "demand": column}, join.own)


def demand_among(schema: Schema, unread: Iterable[Table]) -> tuple[Table | None, list[Table]]:
    """The sheet that plainly holds the customers' demand, if just one does, and all that could hold it."""
    plain = []
    possible = []
    for table in unread:
        role = names.role_of(table.sheet.title)
        try:
            column = find_demand(table)
        except InputError:  # two columns could be the demand
            possible.append(table)
            continue
        if role in ("sites", "costs"):
            continue
        join = _join(schema, table, column)
        key = join.other.column if join and join.is_substantial else None
        if role == "demand" and column is not None and key is not None:
            plain.append(table)
        if role == "demand" or column is not None or (key is not None and spare_amounts(table, [key])):
            possible.append(table)
    possible.sort(key=lambda table: (table not in plain, names.role_of(table.sheet.title) != "demand"))
    return plain[0] if len(plain) == 1 else None, possible
