"""What the user's files hold and the answer does not use."""

import numpy as np

from gpucs.location.model.instance import Instance
from gpucs.location.reading import names
from gpucs.location.reading.amounts import Spare
from gpucs.location.reading.choosing import role_of
from gpucs.location.reading.points import TablePoints
from gpucs.location.reading.request import Sources
from gpucs.location.reading.table import Table

MAX_LISTED = 5


def of_equal_weights(spare: list[Spare], sheets: list[Table]) -> list[str]:
    """The warnings, where these columns or `sheets` could hold a demand."""
    likely = [each.name for each in spare if not each.is_doubtful]
    equal = "For equal weights, give --demand 1."
    warnings = []
    if likely:
        warnings.append(
            f"All customers weigh the same, and the numbers in {', '.join(likely[:MAX_LISTED])} are not used. To weigh "
            f"by them, give --demand {likely[0]}. {equal}"
        )
    elif spare:
        warnings.append(
            f"All customers weigh the same, since the numbers in {spare[0].name} look like postcodes. If a column "
            f"holds the demand, name it with --demand. {equal}"
        )
    for sheet in (table.sheet for table in sheets[:1]):
        remedy = "its file as --demand-table" if sheet.span else f"--demand-sheet {sheet.title!r}"
        warnings.append(
            f"All customers weigh the same, and {sheet.label!r} was not read. If it holds the demand, give "
            f"{remedy}. {equal}"
        )
    return warnings


def remark_on_unused(instance: Instance, sources: Sources, tables: dict[str, Table]) -> None:
    sites = instance.sites
    if sites.capacities is None and isinstance(sites, TablePoints) and sites.table.lookup("capacity") is not None:
        instance.notes.append("The column of capacities is not used. To use it, name it with --capacity.")
    everyone = (instance.customers, sites, instance.plants)
    idle = {
        "--site-id": sources.site_id and not sources.has("sites"),
        "--cost-columns": sources.cost_columns and not sources.has("costs"),
        "--place": sources.towns and not any(points and points.towns for points in everyone),
    }
    causes = {"--place": "every table has coordinates"}
    instance.warnings += [
        f"{flag} was not used, since {causes.get(flag, 'there is no such table')}."
        for flag, is_idle in idle.items()
        if is_idle
    ]
    if "customers" in tables and not (sources.has("sites") or sources.has("costs")):
        titles = (table.sheet.title for table in sources.unread(tables))
        for title in [
            each for each in titles if role_of(each) == "sites" and not names.stems(each) & names.PLANT_WORDS
        ][:1]:
            instance.warnings.append(
                f"Every customer is a candidate site, and {title!r} was not read. If it holds the sites, give "
                f"--sites-sheet {title!r}."
            )
    if sources.has("sites") and sites.places is not None and sites.capacities is not None and sites.groups is None:
        sizes = np.unique(np.c_[sites.places, sites.capacities], axis=0)
        if len(np.unique(sizes[:, :2], axis=0)) < len(sizes):
            instance.warnings.append(
                "Some sites are at one place, with different capacities, and all may open together. If they are sizes "
                "to choose from, give --one-of with a column that they share."
            )
