"""report.html: one file that can be sent to anybody, and that opens with no network."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from gpucs.location.model.units import amount
from gpucs.location.output import charts, markup, money, wording
from gpucs.location.output.change import Change
from gpucs.location.output.contrast import Contrast
from gpucs.location.output.curve import Curve
from gpucs.location.output.markup import chart, paragraphs, section, table
from gpucs.location.output.pages import Pages
from gpucs.location.output.plan import Plan
from gpucs.location.output.reasons import reason_rows
from gpucs.location.output.scene import Scene

MAX_ROWS = 500
MAX_MOVERS = 25  # the largest
MAX_PICTURES = 30  # of the other answers' maps


def save_report(path: Path, pages: Pages, scene: Scene | None) -> None:
    plan = pages.plan
    change = pages.change
    parts = [*paragraphs([pages.verdict]), *paragraphs(pages.warnings, "warning"), _figures(plan, change)]
    parts += section("Costs", _costs(plan, change) if plan.counts_money else [])
    parts += section("Rules that were asked for", paragraphs(wording.rule_sentences(plan)))
    parts += section("Map", _map(scene) if scene else [])
    parts += section("Centers", _centers(plan, change))
    parts += section(
        "Flows from plants", [table(money.flow_rows(plan, change, MAX_ROWS))] if "flows" in pages.tables else []
    )
    parts += section("Why these sites", _reasons(pages))
    parts += section("What changes", [*paragraphs(change.sentences()), *_movers(change)] if change else [])
    parts += section("How far customers are from their center", _service(plan, change))
    parts += _assumptions(plan)
    markup.save(path, pages.headline, parts, pages.notes)


def save_curve_report(path: Path, curve: Curve, maps: dict[str, Path], notes: list[str], warnings: list[str]) -> None:
    best = curve.best.plan
    parts = [*paragraphs(warnings, "warning"), chart("curve", charts.curve_chart(curve))]
    parts += section("What each further center gains", [chart("gains", charts.gains_chart(curve))] * bool(curve.gains))
    parts += [table(curve.rows()), *paragraphs(curve.failures)]
    sites = [[str(point.p), ", ".join(wording.center_names(point.plan)[:MAX_ROWS])] for point in curve.points]
    parts += section("The sites", [table([["centers", "sites"], *sites])])
    shown = wording.counted(len(best.sites), "center")
    parts += section(f"The rules, as kept with {shown}", paragraphs(wording.rule_sentences(best)))
    parts += _maps(f"Map with {shown}", best, maps)
    markup.save(path, f"How many centers? {curve.conclusion()}", [*parts, *_assumptions(best)], notes)


def save_contrast_report(
    path: Path, contrast: Contrast, maps: dict[str, Path], notes: list[str], warnings: list[str]
) -> None:
    parts = [*paragraphs(contrast.conclusions()), *paragraphs(warnings, "warning")]
    parts += section(
        "Each scenario's best network", [table(contrast.best_rows()), *paragraphs(contrast.failure_sentences())]
    )
    parts += section("Against today", paragraphs(contrast.savings()))
    parts += section("Which sites they choose", [table(contrast.site_rows(MAX_ROWS))])
    crossed = [table(contrast.cross_rows()), *paragraphs([contrast.cross_remark()], "small")]
    parts += section("What each network would cost in the other scenarios", crossed)
    shown = contrast.safest or contrast.names[0]
    plan = contrast.plan_of(shown)
    parts += section(f"The rules, as kept in {contrast.column} {shown}", paragraphs(wording.rule_sentences(plan)))
    parts += _maps(f"Map for {contrast.column} {shown}", plan, maps)
    markup.save(path, contrast.headline(), [*parts, *_assumptions(*map(contrast.plan_of, contrast.names))], notes)


def _maps(title: str, plan: Plan, pictures: dict[str, Path]) -> list[str]:
    if plan.instance.sites.places is None:
        return []
    folded = [markup.folded_picture(*each) for each in list(pictures.items())[:MAX_PICTURES]]
    return [*section(title, _map(Scene(plan))), *section("The map of each", folded)]


def _map(scene: Scene) -> list[str]:
    remarks = [f"Outside the first view: {wording.counted(scene.outliers, 'remote customer')}."] * bool(scene.outliers)
    remarks += ["Nearby customers share a dot."] * (len(scene.points) > charts.MAX_DOTS)
    remarks += ["The customers have no coordinates, and are not shown."] * (not len(scene.points))
    remarks += [f"{credit}." for credit in scene.credits]
    hint = paragraphs(["Drag to pan, scroll to zoom, and point at a place for its name."], "small on-screen")
    return [chart("map", charts.map_chart(scene)), *hint, *paragraphs([" ".join(remarks)], "small")]


def _assumptions(*plans: Plan) -> list[str]:
    lines = dict.fromkeys(line for plan in plans for line in wording.assumptions(plan))
    return section("Assumptions", paragraphs(list(lines)))


def _costs(plan: Plan, change: Change | None) -> list[str]:
    remarks = [f"Money is rounded to the nearest {plan.units.money(plan.money_step)}, and so that the rows add up."]
    if change and change.before and not change.is_exact:
        remarks.append(change.saving_sentence())
    return [table(money.cost_rows(plan, change)), *paragraphs(remarks, "small")]


def _centers(plan: Plan, change: Change | None) -> list[str]:
    rows = wording.center_rows(plan, MAX_ROWS, with_units=True)
    more = paragraphs(["The rest are in centers.csv."] * (len(plan.sites) > MAX_ROWS), "small")
    if not plan.counts_money:
        return [table(rows), *more]
    kept = [position for position, name in enumerate(rows[0]) if not name.endswith("cost")]
    service = [[row[position] for position in kept] for row in rows]
    return [
        table(service),
        *more,
        *section("What each center costs", [table(money.center_cost_rows(plan, change, MAX_ROWS))]),
    ]


def _reasons(pages: Pages) -> list[str]:
    plan = pages.plan
    if not pages.alternatives:
        return []
    remarks = ["Each row is the same question, answered again with one site taken off the list."]
    if len(pages.alternatives) < (~plan.is_open).sum():
        remarks.append(f"These are the {len(pages.alternatives)} busiest centers.")
    if any(best.plan and best.bound < best.plan.cost for best in pages.alternatives.values()):
        remarks.append("A range runs from what is proven to the best that was found.")
    if any(best.plan and best.plan.cost < plan.cost * (1 - wording.SAME_COST) for best in pages.alternatives.values()):
        remarks.append("One of them beats this plan, so search for longer, with --time-limit or --exact.")
    return [*paragraphs([" ".join(remarks)]), table(reason_rows(plan, pages.alternatives))]


def _movers(change: Change) -> list[str]:
    given = change.plan.instance
    if not (change.is_of_today and change.former_centers is not None and len(change.movers)):
        return []
    centers = change.plan.main_centers()
    largest = change.movers[np.argsort(-given.demands[change.movers], kind="stable")[:MAX_MOVERS]]
    rows = [
        [given.customers.name(each), amount(given.demands[each]), change.former_centers[each], centers[each]]
        for each in largest
    ]
    more = ["These are the largest. assignments.csv has all."] * (len(change.movers) > MAX_MOVERS)
    return [table([["customer", "demand", "today's center", "new center"], *rows]), *paragraphs(more, "small")]


def _figures(plan: Plan, change: Change | None) -> str:
    unit = plan.instance.unit
    figures = [(f"{len(plan.sites):,}", "center" + "s" * (len(plan.sites) > 1))]
    if plan.goal.radius < np.inf:
        figures.append((wording.percent(plan.coverage), f"of demand within {plan.units.length(plan.goal.radius)}"))
    if plan.counts_money:
        figures.append((plan.units.money(plan.cost), "total cost"))
    if plan.counts_money and change and change.before and change.shown_saving > 0:
        saved = "saved" if change.is_exact else "saved at least,"
        figures.append((plan.units.money(change.shown_saving), f"{saved} against {change.then}"))
    figures.append((amount(plan.mean_distance), f"mean distance ({unit})"))
    figures.append((amount(plan.longest_distance), f"longest trip ({unit})"))
    return markup.cards(figures)


def _service(plan: Plan, change: Change | None) -> list[str]:
    """Beside that of before."""
    plans = {"this plan": plan} | ({change.then: change.before} if change and change.before else {})
    unit = plan.instance.unit
    distances = np.concatenate([each.distances[each.has_route] for each in plans.values()])
    usual = np.quantile(distances, 0.98) if len(distances) else 0
    steps = np.asarray(MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(0, usual or 1))
    steps = np.union1d(steps[steps > 0], [plan.goal.radius] if plan.goal.radius < np.inf else [])
    names = ["centers", f"mean distance ({unit})", f"longest trip ({unit})"]
    names += [f"share of demand within {amount(step)} {unit}" for step in steps]
    columns = [
        [
            f"{len(each.sites):,}",
            *map(amount, (each.mean_distance, each.longest_distance)),
            *map(wording.percent, charts.shares_within(each, steps)),
        ]
        for each in plans.values()
    ]
    rows = [["", *plans], *zip(names, *columns, strict=True)]
    return [*paragraphs(wording.details(plan)), chart("reach", charts.reach_chart(plans)), table(rows)]
