"""What the user's files hold and the schema does not use."""

from gpucs.location.reading import names
from gpucs.location.reading.deciding.amounts import Spare
from gpucs.location.reading.deciding.marks import holds_marks
from gpucs.location.reading.deciding.sheets import Workbooks
from gpucs.location.reading.request import Sources
from gpucs.location.reading.schema import AMOUNTS, PointSchema, Schema
from gpucs.location.reading.selection import listed, periods, scenario_advice, scenario_column
from gpucs.location.reading.table import Table

MAX_LISTED = 5


def of_equal_weights(spare: list[Spare], sheets: list[Table]) -> list[str]:
    """The warnings, where these columns or `sheets` could hold a demand."""
    likely = [each.name for each in spare if not each.is_doubtful]
    causes = []
    if likely:
        columns = ", ".join(likely[:MAX_LISTED])
        causes.append(f"and the numbers in {columns} are not used. To weigh by them, give --demand {likely[0]}")
    elif spare:
        remedy = "If a column holds the demand, name it with --demand"
        causes.append(f"since the numbers in {spare[0].name} look like postcodes. {remedy}")
    for sheet in (table.sheet for table in sheets[:1]):
        remedy = "its file as --demand-table" if sheet.span else f"--demand-sheet {sheet.title!r}"
        causes.append(f"and {sheet.label!r} was not read. If it holds the demand, give {remedy}")
    return [f"All customers weigh the same, {cause}. For equal weights, give --demand 1." for cause in causes]


def remark_on_unused(schema: Schema, sources: Sources, workbooks: Workbooks) -> None:
    for points in schema.points.values():
        schema.warnings += _of_scenarios(points.lines, points.columns, ("id",), ("lon", "lat"), ("x", "y"))
    if schema.demand:
        schema.warnings += _of_scenarios(schema.demand.table, schema.demand.columns, ("customer",))
    sites = schema.points.get("sites", schema.points.get("customers") if not sources.has("costs") else None)
    if sites and sources.amounts["capacity"] is None and sites.table.lookup("capacity") is not None:
        schema.notes.append("The column of capacities is not used. To use it, name it with --capacity.")
    if not any(any(pick) for pick in schema.picks.values()) and (marked := schema.of_sites):
        schema.warnings += _of_marks(marked)
    for role, points in schema.points.items():
        if sources.counts_money and (role != "customers" or points is sites):
            schema.warnings += _of_costs(points, role, sources)
    if sources.site_id and not sources.has("sites"):
        schema.warnings.append("--site-id was not used, since there is no such table.")
    if sources.cost_columns and not sources.has("costs"):
        schema.warnings.append("--cost-columns was not used, since there is no such table.")
    if sources.towns and not any("place" in points.columns for points in schema.points.values()):
        schema.warnings.append("--place was not used, since every table has coordinates.")
    if sites and "sites" not in schema.points:
        titles = [table.sheet.title for table in workbooks.unread if names.role_of(table.sheet.title) == "sites"]
        schema.warnings += [
            f"Every customer is a candidate site, and {title!r} was not read. If it holds the sites, give "
            f"--sites-sheet {title!r}."
            for title in titles
            if not names.stems(title) & names.PLANT_WORDS
        ][:1]


def _of_scenarios(table: Table, columns: dict[str, int], *keys: tuple[str, ...]) -> list[str]:
    """Where rows of several years agree in one of the `keys`, which are meanings of columns, they count together."""
    if (column := scenario_column(table, columns.values())) is None:
        return []
    cells = [[table.cells(columns[meaning]) for meaning in key] for key in keys if columns.keys() >= set(key)]
    if not any(
        len(set(zip(*own, table.cells(column), strict=True))) > len(set(zip(*own, strict=True))) for own in cells
    ):
        return []
    return [
        f"{table.name} has rows for {listed(periods(table, column))} in its column {table.label(column)}, and all "
        f"count together.{scenario_advice(table, columns.values())} To add them up, list them all in --where."
    ]


def _of_marks(sites: PointSchema) -> list[str]:
    table = sites.table
    return [
        f"Column {table.label(column)} of {table.name} marks some sites, and is not used. If they must stay open, give "
        f"--open {table.flag_value(column)}. If they may close, give --today {table.flag_value(column)}."
        for column, title in enumerate(table.header)
        if names.OPEN_WORDS.intersection(names.words(title)) and column not in sites.columns.values()
        if holds_marks(table, column) and len({cell.lower() in names.YES for cell in table.cells(column)}) == 2
    ][:1]


def _of_costs(points: PointSchema, role: str, sources: Sources) -> list[str]:
    table = points.table
    warnings = []
    for column in sorted(set(table.used) - set(points.columns.values())):
        kind = names.kind_of_cost(table.header[column], role)
        if kind is None or not (table.sample(column) and table.is_numeric(column)):
            continue
        unused = f"Column {table.label(column)} of {table.name} looks like a cost, and is not counted"
        if (role, kind) == ("plants", "opening cost"):
            warnings.append(f"{unused}: all plants are open anyway. Only --plant-cost is paid there, for each unit.")
        elif sources.amounts[kind] is None:
            flag = AMOUNTS[kind].flag
            warnings.append(f"{unused}. To count it, give {flag} {table.flag_value(column)}. If not, give {flag} 0.")
    return warnings
