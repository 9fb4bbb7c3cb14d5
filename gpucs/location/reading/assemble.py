"""From what the user gave to an instance: first the schema is decided, and then the values are read by it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gpucs.engine.process import gc_disabled
from gpucs.errors import InputError, unknown
from gpucs.location.model.instance import Instance
from gpucs.location.reading.benchmarks import FORMATS, read_benchmark
from gpucs.location.reading.deciding.decide import decide
from gpucs.location.reading.deciding.sheets import Workbooks
from gpucs.location.reading.formats.sources import is_path
from gpucs.location.reading.loading.load import load
from gpucs.location.reading.names import is_surely_total
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import Schema
from gpucs.location.reading.selection import cells_under, listed, spelling

MAX_SCENARIOS = 60  # each one's network is tried in all the others
MAX_LINE = 900  # characters of a message, which may quote a huge cell


def assemble(sources: Sources) -> Instance:
    with _reading():
        return _read(sources.checked())[1]


def assemble_each(sources: Sources, column: str) -> dict[str, Instance]:
    """For each value of the `column`, from the rows that have it."""
    with _reading():
        sources = sources.checked()
        workbooks = Workbooks(sources)
        cells = cells_under(column, "--each", [*workbooks.tables.values(), *workbooks.demand_sheets])
        values = list({spelling(cell): str(cell) for cell in cells if cell and not is_surely_total(cell)}.values())
        if not 0 < len(values) <= MAX_SCENARIOS:
            raise InputError(
                f"--each takes a column of 1 to {MAX_SCENARIOS} scenarios, and {column!r} has {len(values):,} values. "
                f"Pick some with --where: {listed(values)}."
            )
        read = {}
        for value in values:
            with in_scenario(column, value):
                read[value] = _read(replace(sources, where=sources.where | {column: [value]}))
    instances = {value: instance for value, (_, instance) in read.items()}
    if len({tuple(schema.describe(with_counts=False)) for schema, _ in read.values()}) > 1:
        for instance in instances.values():
            instance.warnings.append("The scenarios were read by different columns. Name them, as with --id.")
    return instances


@contextmanager
def in_scenario(column: str | None, value: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if column is not None:
            error.args = (f"With {column} {value}: {error}",)
        raise


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with gc_disabled():  # it would scan a million rows again and again
            yield
    except InputError as error:
        error.args = (_shortened(str(error)),)
        raise


def _shortened(message: str) -> str:
    """A line keeps its start, which says where, and its end, which says what to do."""
    half = MAX_LINE // 2
    return "\n".join(f"{line[:half]} … {line[-half:]}" if line[MAX_LINE:] else line for line in message.split("\n"))


def _read(sources: Sources) -> tuple[Schema, Instance]:
    benchmark = _benchmark(sources)
    if benchmark:
        sources = replace(sources, files=sources.files | {"customers": None})
    schema = decide(sources, benchmark)
    instance = load(schema, sources, benchmark)
    notes = [note for table in schema.tables.values() for note in table.notes]
    warnings = [warning for table in schema.tables.values() for warning in table.warnings]
    instance.notes = list(map(_shortened, [*schema.describe(), *notes, *instance.notes, *schema.notes]))
    instance.warnings = list(map(_shortened, dict.fromkeys([*warnings, *instance.warnings, *schema.warnings])))
    return schema, instance


def _benchmark(sources: Sources) -> Instance | None:
    """Its format is its schema."""
    path = sources.files["customers"]
    kind = sources.format or ("tsplib" if is_path(path) and Path(path).suffix == ".tsp" else None)
    if kind is None:
        return None
    if kind not in FORMATS:
        raise unknown("format", kind, FORMATS)
    if not is_path(path) or sources.has("sites") or sources.has("costs"):
        raise InputError(f"The format {kind} takes one file, which holds the sites and distances too.")
    if sources.has("plants") or sources.has("inbound costs") or sources.amounts["unit cost"] is not None:
        raise InputError(f"The format {kind} states all its costs, and takes no plants or unit costs.")
    instance = read_benchmark(Path(path), kind, sources.instance)
    if kind == "cap" and instance.sites.capacities is None and sources.amounts["capacity"] is None:
        raise InputError(f"{path} leaves its capacities open. Give one with --capacity.")
    return instance
