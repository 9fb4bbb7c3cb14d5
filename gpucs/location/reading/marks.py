"""Sites that the user picks out, by their ids or by marks in a column."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.instance import Points
from gpucs.location.reading import names
from gpucs.location.reading.joins import nearest_id
from gpucs.location.reading.points import TablePoints

YES = {"1", "1.0", "x", "y", "yes", "true", "t", "ja", "j", "oui", "si", "sí", "sim", "wahr", "✓", "✔"}
YES |= {"open", "existing", "current", "active", "required", "today"}
NO = {"", "0", "0.0", "-", "n", "no", "false", "f", "nein", "non", "não", "falsch", "na", "n/a"}
NO |= {"closed", "candidate", "new", "potential", "proposed", "planned", "optional", "inactive"}
OPEN_WORDS = {"open", "opened", "existing", "exists", "current", "today", "required", "status"}


def _holds_marks(listed: TablePoints, column: int) -> bool:
    return {cell.lower() for cell in listed.table.cells(column)} <= YES | NO


def _marked(listed: TablePoints, column: int, flag: str) -> list[str]:
    cells = [cell.lower() for cell in listed.table.cells(column)]
    for row in (row for row, cell in enumerate(cells) if cell not in YES and cell not in NO):
        raise listed.table.error(
            row, column, f"{listed.table.cell(row, column)!r} is no mark for {flag}. Write yes or no."
        )
    listed.taken.add(column)
    return [name for name, cell in zip(listed.ids, cells, strict=True) if cell in YES]


def find_sites(sites: Points, listed: Points | None, given: Any, flag: str) -> np.ndarray:
    """The numbers of the sites. Text that is no id may name a column of the `listed` ones, or hold ids with commas."""
    texts = [
        str(name).strip() for name in ([given] if isinstance(given, str) or not isinstance(given, Iterable) else given)
    ]
    position = {name: index for index, name in enumerate(sites.ids if texts else ())}
    ids = []
    for text in texts:
        column = listed.table.find(text) if isinstance(listed, TablePoints) and text not in position else None
        if (
            isinstance(listed, TablePoints)
            and column is not None
            and (listed.table.lookup(text) == column or _holds_marks(listed, column))
        ):
            ids += _marked(listed, column, flag)
        else:
            ids += [text] if text in position else [part.strip() for part in text.split(",")]
    for name in (name for name in ids if name not in position):
        alike = [each for each in sites.ids if each.startswith(f"{name} (")]  # towns that share a name
        examples = ", ".join(map(repr, (alike or sites.ids)[:3]))
        nearest = f" The nearest is {close!r}." if (close := nearest_id(name, sites.ids)) and not alike else ""
        raise InputError(
            f"{flag}: the site {name!r} is not among the sites, whose ids are {examples} and so on.{nearest}"
        )
    return np.unique(np.array([position[name] for name in ids], dtype=np.int64))


def unused_marks(listed: Points | None) -> list[str]:
    """A warning, where a column seems to mark open sites."""
    if not isinstance(listed, TablePoints):
        return []
    table = listed.table
    return [
        f"Column {table.label(column)} of {table.name} marks some sites, and is not used. If they must stay open, give "
        f"--open {table.flag_value(column)}. If they may close, give --today {table.flag_value(column)}."
        for column, title in enumerate(table.header)
        if column not in listed.taken and OPEN_WORDS.intersection(names.words(title)) and _holds_marks(listed, column)
        if len({cell.lower() in YES for cell in table.cells(column)}) == 2
    ][:1]
