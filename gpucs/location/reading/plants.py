"""Plants, and the distances or costs from them to the sites."""

import numpy as np

from gpucs.errors import InputError
from gpucs.location.model.distances import EARTH_RADIUS
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.limits import check_matrix
from gpucs.location.reading.costs.long import as_long
from gpucs.location.reading.costs.matching import match_array, match_table
from gpucs.location.reading.costs.sides import Asked
from gpucs.location.reading.costs.wide import WideTable
from gpucs.location.reading.formats.frames import as_array
from gpucs.location.reading.measuring import by_coordinates
from gpucs.location.reading.points import read_points
from gpucs.location.reading.request import Sources
from gpucs.location.reading.table import Table

# A site is to a plant what a customer is to a site.
ASKED = Asked(None, None, None, {}, nouns=("site", "plant"))


def add_plants(instance: Instance, sources: Sources, tables: dict[str, Table]) -> None:
    sites = instance.sites
    table = tables.get("inbound costs")
    travel = (as_long(table, ASKED) or WideTable(table, ASKED)) if table else None
    plants: Points | None = None
    if own := tables.get("plants"):
        plants = read_points(
            own,
            "plants",
            sources.given("plants", own),
            wants_demand=False,
            needs_places=sources.needs_places("plants"),
            towns=sources.towns,
            other_keys=travel.keys if travel else (),
        )
    if travel:
        costs = travel.read(sites, plants, wants_demand=False)._replace(amounts={})
        _, plants, inbound = match_table(travel.table, costs, sites, plants, ASKED.nouns)
        instance.inbound = inbound.T
    elif sources.has("inbound costs"):
        given = as_array(sources.files["inbound costs"], "inbound costs")
        plants = plants or Points(list(map(str, range(len(np.atleast_2d(given))))), has_ids=False)
        if given.shape != (len(plants.ids), len(sites.ids)):
            wanted = [len(plants.ids), len(sites.ids)]
            raise InputError(
                f"The inbound costs must have the shape [plants, sites], {wanted}, not {list(given.shape)}."
            )
        instance.inbound = match_array(given, plants, sites, None)[2]
    elif plants:
        if sites.places is None:
            raise InputError(
                "The sites have no coordinates to measure from the plants. Give them, or give --inbound-costs."
            )
        check_matrix(len(plants.ids), len(sites.ids))
        unit = instance.unit if instance.unit in EARTH_RADIUS else None
        distances, unit = by_coordinates(plants, sites, unit, ("plants", "sites"))
        instance.inbound = distances.between(np.arange(len(plants.ids))[:, None], np.arange(len(sites.ids)))
        if sources.has("costs") and unit != instance.unit:
            instance.warnings.append(
                f"Trips from plants are measured in {unit}, and those to customers in {instance.unit}. Price them with "
                "--inbound-rate, and name the table's unit with --unit."
            )
    instance.plants = plants
