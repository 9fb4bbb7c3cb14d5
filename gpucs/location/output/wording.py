"""An answer in plain words."""

import math
from typing import TYPE_CHECKING

import numpy as np

from gpucs.location.model.distances import Coordinates
from gpucs.location.model.units import amount
from gpucs.location.output.plan import Plan
from gpucs.report.tables import format_rows

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 40  # of centers in a summary
MAX_NAMED = 6  # in a sentence
SAME_COST = 1e-9  # relative
KINDS_OF_COST = {
    "opening": "Opening the centers",
    "plant": "Costs at the plants",
    "inbound": "Transport from plants",
    "handling": "Handling",
    "transport": "Transport to customers",
}


def percent(share: float, upward: bool = False) -> str:
    """Rounded so as not to promise too much."""
    return f"{(math.ceil(1000 * share - 1e-6) if upward else math.floor(1000 * share + 1e-6)) / 10:g}%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listing(names: list[str], count: int = 0) -> str:
    """The first of `count` names."""
    more = max(count, len(names)) - MAX_NAMED
    *others, last = names[:MAX_NAMED] + [f"{more:,} more"] * (more > 0) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def measure(plan: Plan, value: float) -> str:
    """A value of the objective."""
    if plan.goal.objective == "center":
        return f"{amount(value)} {plan.instance.unit}"
    return plan.units.money(value) if plan.goal.objective == "median" else amount(value)


def at_least(plan: Plan, bound: float) -> str:
    return measure(plan, plan.units.rounded(bound, math.floor))


def weighs_demand(plan: Plan) -> bool:
    return plan.instance.is_weighted and plan.instance.customers.demands is not None


def travel_unit(plan: Plan) -> str:
    rate = "" if plan.goal.rate == 1 else f"{plan.goal.rate:,.10g} × "
    return f"{rate}{'demand × ' * weighs_demand(plan)}{plan.instance.unit}"


def cost_unit(plan: Plan) -> str:
    goal = plan.goal
    unit = plan.instance.unit
    if goal.objective == "median":
        return "".join(f"{kind} costs + " for kind in list(plan.costs_by_kind)[:-1]) + travel_unit(plan)
    if goal.objective == "center":
        return f"longest trip, in {unit}"
    return f"demand beyond {amount(goal.radius)} {unit}" if goal.share is None else "centers"


def quality(cost: float, bound: float, proven: bool) -> str:
    if proven:
        return "proven optimal"
    if bound <= 0:
        return "with no proof of how near the optimum"
    excess = 100 * (cost / bound - 1)
    step = 10 ** (np.floor(np.log10(excess)) - 1)
    return f"within {np.ceil(excess / step) * step:.8f}".rstrip("0").rstrip(".") + "% of the optimum"


def verdict(plan: Plan, bound: float, proven: bool) -> str:
    """The answer and its guarantee, in a sentence."""
    goal = plan.goal
    unit = plan.instance.unit
    guarantee = quality(plan.cost, bound, proven)
    head = f"{counted(len(plan.sites), 'center')} for {counted(len(plan.instance.customers.ids), 'customer')}"
    if goal.objective == "cover":
        what = f"{percent(plan.coverage)} of the demand is within {amount(goal.radius)} {unit}"
        if goal.share is not None:
            guarantee = "proven the fewest" if proven else f"and at least {bound:,.0f} are needed"
            return f"{head}: {what}, {guarantee} for {100 * goal.share:.6g}%."
        most = percent(1 - bound / (plan.weights.sum() or 1), upward=True)
        guarantee = guarantee if proven else f"and no answer covers over {most}"
        return f"{head}: {what} and a demand of {amount(plan.cost)} is not, {guarantee}."
    if goal.objective == "center":
        what = f"the longest trip is {amount(plan.cost)} {unit}"
        least = "none is shorter than"
    else:
        what = f"the cost is {measure(plan, plan.cost)}" + f" ({cost_unit(plan)})" * (not goal.currency)
        least = "no answer costs less than"
    return f"{head}: {what}, {guarantee}{'' if proven or bound <= 0 else f' ({least} {at_least(plan, bound)})'}."


def details(plan: Plan) -> list[str]:
    instance = plan.instance
    farthest = int(np.where(plan.has_route, plan.distances, -1).argmax())
    mean = f"{amount(plan.mean_distance)} {instance.unit}{', weighted by demand' * weighs_demand(plan)}"
    longest = f"{amount(plan.distances[farthest])}, to {instance.customers.name(plan.customers[farthest])!r}"
    lines = [f"The mean distance is {mean}. The longest is {longest}."]
    if split := int((np.bincount(plan.customers) > 1).sum()):
        lines.append(f"Split among centers: {counted(split, 'customer')}.")
    if lost := int((~plan.has_route).sum()):
        lines.append(f"With no route to any center, and left out of those distances: {counted(lost, 'customer')}.")
    return lines


def costs_sentence(plan: Plan) -> list[str]:
    *others, (_, transport) = plan.costs_by_kind.items()
    if not others or plan.goal.objective != "median":
        return []
    money = plan.units.money
    sunk = f", of which {money(plan.sunk)} for the sites already open" * (plan.sunk > 0)
    parts = [f"{kind} {money(cost)}" + sunk * (kind == "opening") for kind, cost in others[::-1]]
    return [f"Transport costs {', '.join([money(transport), *parts[:-1]])}, and {parts[-1]}."]


def rule_sentences(plan: Plan) -> list[str]:
    """One for each rule that was asked for."""
    instance = plan.instance
    lines = [rule.sentence(plan.solution, plan.units) for rule in instance.rules(plan.goal)]
    if instance.plants and instance.plants.supplies is not None and not instance.supply(plan.goal):
        lines.append("No plant ships more than its supply.")
    if len(plan.already_open):
        lines.append(f"Kept open, as asked: {listing(list(map(instance.sites.name, plan.already_open)))}.")
    return lines


def assumptions(plan: Plan) -> list[str]:
    given = plan.instance
    goal = plan.goal
    unit = given.unit
    straight = "straight lines, as the crow flies"
    if given.detour == 1:
        straight += ", and not roads"
    else:
        straight += f", times {given.detour:.10g} to stand for roads"
    lines = [
        f"Distances are {straight if isinstance(given.distances, Coordinates) else 'those of the table of costs'}."
    ]
    if given.plants:
        lines.append(f"From the plants, they are {straight if given.is_inbound_straight else 'those of their table'}.")
    if plan.counts_money:
        each = f"for each of the {unit}" if unit.endswith("s") else f"for each {unit}"
        load = "a unit of demand" if weighs_demand(plan) else "each customer's goods"
        lines.append(f"Carrying {load} from its center costs {plan.units.money(goal.rate, is_exact=True)} {each}.")
        if given.plants:
            lines.append(f"From a plant, it costs {plan.units.money(goal.inbound_rate, is_exact=True)} {each}.")
        prices = {
            "Opening a center costs {}.": given.sites.opening_costs,
            "Handling a unit at a center costs {}.": given.sites.unit_costs,
            "A unit costs {} at its plant.": given.plants.unit_costs if given.plants else None,
        }
        lines += [text.format(_span(plan, costs)) for text, costs in prices.items() if costs is not None]
        lines.append("All costs and the demand are for one and the same period. The cost of moving is not counted.")
    shared = "Centers may share a customer." if goal.split else "Each customer is served by one center."
    return [*lines, f"{shared} A trip counts one way, and visits no other customer."]


def _span(plan: Plan, costs: np.ndarray) -> str:
    money = plan.instance.units(plan.goal).money
    return " to ".join(dict.fromkeys(money(cost, is_exact=cost < 1) for cost in (costs.min(), costs.max())))


def center_names(plan: Plan) -> list[str]:
    sites = plan.instance.sites
    return [
        sites.name(site) + " (already open)" * bool(flag) for site, flag in zip(plan.sites, plan.is_open, strict=True)
    ]


def center_rows(plan: Plan, most: int, with_units: bool = False) -> list[list[str]]:
    """A header, and up to `most` centers."""
    sites = plan.instance.sites
    columns = {
        name.replace("_", " "): list(map(amount, values[:most])) for name, values in plan.center_columns().items()
    }
    if plan.goal.anywhere and sites.places is not None:
        for axis, values in zip(
            ("lon", "lat") if sites.is_geographic else "xy", sites.places[plan.sites].T, strict=True
        ):
            columns[axis] = [f"{value:.8g}" for value in values[:most]]
    header = [name + f" ({plan.instance.unit})" * (with_units and name.endswith("distance")) for name in columns]
    if with_units and not plan.counts_money:
        header[header.index("cost")] = travel_unit(plan) if weighs_demand(plan) else f"total ({travel_unit(plan)})"
    return [["center", *header], *map(list, zip(center_names(plan)[:most], *columns.values(), strict=True))]


def center_listing(plan: Plan) -> str:
    header, *rows = center_rows(plan, MAX_ROWS)
    more = len(plan.sites) - MAX_ROWS
    return format_rows(header, rows) + f"\n... and {more} more, which --out writes to centers.csv." * (more > 0)


def flow_rows(flows: "pd.DataFrame", most: int) -> list[list[str]]:
    """A header, and up to `most` flows."""
    header = ["plant", "center", "load", "distance", "cost"]
    return [
        header,
        *(
            [plant, center, *map(amount, numbers)]
            for plant, center, *numbers in flows[header][:most].itertuples(index=False)
        ),
    ]


def flow_listing(flows: "pd.DataFrame") -> str:
    header, *rows = flow_rows(flows, MAX_ROWS)
    more = len(flows) - MAX_ROWS
    return format_rows(header, rows) + f"\n... and {more} more, which --out writes to flows.csv." * (more > 0)


def set_apart(warnings: list[str]) -> list[str]:
    """They come last, where a terminal leaves the eye."""
    return [f"\nWARNING: {warning}" for warning in warnings]
