"""The columns that label the points, group the sites, or mark some of them."""

from typing import Any

from gpucs.engine.arguments import one_or_many
from gpucs.errors import InputError
from gpucs.location.reading import names
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import Pick, Schema
from gpucs.location.reading.table import Table


def holds_marks(table: Table, column: int) -> bool:
    return {cell.lower() for cell in table.cells(column)} <= names.YES | names.NO


def decide_marks(schema: Schema, sources: Sources) -> None:
    if (label := sources.label) is not None:
        listed = [points for role, points in schema.points.items() if role != "plants"]
        if not listed:
            raise InputError(f"The label column {label!r} must be in a table of customers or sites, and there is none.")
        for points in [each for each in listed if each.table.lookup(label) is not None] or listed[:1]:
            points.columns["label"] = points.table.named(str(label), "--label")
    if isinstance(sources.one_of, str):
        if not (sites := schema.of_sites):
            raise InputError(f"The column {sources.one_of!r} must be in a table of sites. Give one with --sites.")
        sites.columns["group"] = sites.table.named(sources.one_of, "--one-of")
    for meaning, given in sources.picks.items():
        if given is not None:
            schema.picks[meaning] = _pick(schema, meaning, given)


def _pick(schema: Schema, meaning: str, given: Any) -> Pick:
    """Text that is no id may name a column, or hold ids with commas."""
    pick = Pick([], [])
    for item in one_or_many(given):
        text = str(item).strip()
        if text in schema.sides["sites"].ids:
            pick.ids.append(text)
        elif (sites := schema.of_sites) and (column := _marking_column(sites.table, text)) is not None:
            pick.columns.append(column)
            sites.columns[meaning] = column
        else:
            pick.ids.extend(part.strip() for part in text.split(","))
    return pick


def _marking_column(table: Table, name: str) -> int | None:
    """A letter counts only if its column holds marks, since it may be a mistyped id."""
    column = table.find(name)
    return column if column is None or table.lookup(name) == column or holds_marks(table, column) else None
