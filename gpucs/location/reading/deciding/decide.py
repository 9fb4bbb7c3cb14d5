"""The order in which a schema is decided: the sheets, the points, the costs, the demand, and the sites' columns."""

from gpucs.errors import InputError
from gpucs.location.model.instance import Instance
from gpucs.location.reading.deciding import unused
from gpucs.location.reading.deciding.amounts import Spare, spare_amounts
from gpucs.location.reading.deciding.demand import decide_demand, demand_among
from gpucs.location.reading.deciding.long import LongTable, as_long
from gpucs.location.reading.deciding.marks import decide_marks
from gpucs.location.reading.deciding.points import decide_points, named_columns
from gpucs.location.reading.deciding.sheets import Workbooks
from gpucs.location.reading.deciding.sides import Asked
from gpucs.location.reading.deciding.wide import WideTable
from gpucs.location.reading.request import EQUAL_WEIGHTS, Sources
from gpucs.location.reading.schema import AMOUNTS, ENDS, Schema, Side
from gpucs.location.reading.selection import cells_under


def decide(sources: Sources, benchmark: Instance | None) -> Schema:
    workbooks = Workbooks(sources)
    tables = workbooks.tables
    schema = Schema(tables, {})
    if benchmark:
        schema.sides = {"customers": Side(benchmark.customers.ids), "sites": Side(benchmark.sites.ids)}
    amounts = _named_amounts(sources, schema)
    layouts = {role: _layout(sources, schema, role, amounts[role]) for role in ENDS if role in tables}
    for role in [role for role in tables if role not in (*ENDS, "demand")]:
        layout = layouts.get("inbound costs" if role == "plants" else "costs")
        named = named_columns(sources, role, tables[role]) | amounts[role]
        schema.points[role] = decide_points(tables[role], role, named, sources, layout.keys if layout else [])
        schema.sides[role] = schema.points[role].side

    customers = schema.points.get("customers")
    wants_demand = sources.wants_demand and not (benchmark or (customers and "demand" in customers.columns))
    spare: list[Spare] = []
    if customers and wants_demand:
        spare += spare_amounts(customers.table, customers.columns.values())
    for role, ends in ENDS.items():
        if role in layouts:
            first, second = map(schema.sides.get, ends)
            schema.costs[role] = layouts[role].decide(first, second, wants_demand and role == "costs")
            schema.sides = dict(zip(ends, schema.costs[role].sides, strict=True)) | schema.sides
        elif sources.has(role):
            _number_sides(schema, role, sources.files[role].shape)
        schema.sides.setdefault("sites", schema.sides["customers"])

    if "costs" in layouts:
        wants_demand = wants_demand and "demand" not in schema.costs["costs"].amounts
        spare += layouts["costs"].spare
    if wants_demand:
        _look_for_demand(schema, workbooks, spare)
    if "demand" in tables:
        schema.demand = decide_demand(schema, tables["demand"], sources.name_of("demand"))
    for name in sources.where:  # a sheet of demand that has it may have stayed unread
        cells_under(name, "--where", tables.values())
    decide_marks(schema, sources)
    unused.remark_on_unused(schema, sources, workbooks)
    return schema


def _named_amounts(sources: Sources, schema: Schema) -> dict[str, dict[str, str]]:
    """The columns that flags name, by the role of the table that has them, and by kind."""
    tables = schema.tables
    named: dict[str, dict[str, str]] = {role: {} for role in sources.files}
    for kind, amount in AMOUNTS.items():
        if (name := sources.name_of(kind)) is None or (kind == "demand" and "demand" in tables):
            continue
        role = "customers" if amount.role == "sites" and "sites" not in tables else amount.role
        if (kind, name) == ("demand", EQUAL_WEIGHTS) and (role not in tables or tables[role].lookup(name) is None):
            continue
        is_absent = role not in tables or (amount.role == "sites" and tables[role].find(name) is None)
        if is_absent and role != "plants" and "costs" in tables:
            role = "costs"
        if role not in tables:
            raise InputError(f"The {kind} column {name!r} must be in a table of {amount.role}, and there is none.")
        named[role][kind] = name
    return named


def _layout(sources: Sources, schema: Schema, role: str, amounts: dict[str, str]) -> LongTable | WideTable:
    asked = Asked.of(sources, role, amounts)
    return as_long(schema.tables[role], asked) or WideTable(schema.tables[role], asked)


def _number_sides(schema: Schema, role: str, shape: tuple[int, int]) -> None:
    """Those of an array of costs that no table lists. A square one is between the customers."""
    if role == "costs" and shape[0] == shape[1] and "customers" in schema.sides:
        schema.sides.setdefault("sites", schema.sides["customers"])
    for end, count in zip(ENDS[role], shape, strict=True):
        side = schema.sides.setdefault(end, Side(list(map(str, range(count))), has_ids=False))
        if len(side.ids) != count:
            raise InputError(f"The shape of the {role} is that for {count:,} {end}, but there are {len(side.ids):,}.")


def _look_for_demand(schema: Schema, workbooks: Workbooks, spare: list[Spare]) -> None:
    plain, possible = demand_among(schema, workbooks.unread)
    if plain:
        schema.tables["demand"] = plain
    else:
        schema.notes.append("There is no demand column, so every weight is 1.")
        schema.warnings += unused.of_equal_weights(spare, possible)
