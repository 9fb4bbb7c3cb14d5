"""The answers for several values of p, in their objective's own terms."""

import itertools
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from gpucs.location.model.units import amount
from gpucs.location.output import wording
from gpucs.location.output.money import step_of
from gpucs.location.output.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


class Point(NamedTuple):
    plan: Plan
    bound: float
    quality: str

    @property
    def p(self) -> int:
        return len(self.plan.sites)


class Curve(NamedTuple):
    points: list[Point]
    table: "pd.DataFrame"
    failures: list[str]

    @property
    def plan(self) -> Plan:
        return self.points[0].plan

    @property
    def best(self) -> Point:
        return min(self.points, key=lambda point: point.plan.cost)

    def rounded(self) -> "Curve":
        """The same, whose money is shown to one step."""
        if not self.plan.counts_money:
            return self
        step = step_of(self.best.plan.cost, self.gains)
        return self._replace(points=[each._replace(plan=replace(each.plan, money_step=step)) for each in self.points])

    @property
    def is_coverage(self) -> bool:
        return self.plan.goal.objective == "cover"

    @property
    def title(self) -> str:
        """Of what is measured."""
        plan = self.plan
        if self.is_coverage:
            return f"demand within {plan.units.length(plan.goal.radius)} (%)"
        if plan.goal.objective == "center":
            return f"longest trip ({plan.instance.unit})"
        if plan.counts_money:
            return "total cost" + f" ({plan.goal.currency})" * bool(plan.goal.currency)
        return f"total travel ({wording.travel_unit(plan)})"

    def _shown(self, cost: float) -> float:
        return 100 * (1 - cost / (self.plan.weights.sum() or 1)) if self.is_coverage else cost

    @property
    def counts(self) -> list[int]:
        return [point.p for point in self.points]

    @property
    def values(self) -> list[float]:
        return [self._shown(self.plan.units.rounded(point.plan.cost)) for point in self.points]

    @property
    def bounds(self) -> list[float]:
        """No answer is better."""
        return [self._shown(point.bound) for point in self.points]

    @property
    def gains(self) -> list[float]:
        """For each further center, from the second point on."""
        steps = itertools.pairwise(zip(self.counts, self.values, strict=True))
        return [
            (after - before) / (more - fewer) * (1 if self.is_coverage else -1) + 0.0
            for (fewer, before), (more, after) in steps
        ]

    def rows(self) -> list[list[str]]:
        """With a header."""
        show = self.plan.units.money if self.plan.money_step else amount
        rows = [["centers", self.title, "gain for each further center", "mean distance", "longest distance", "quality"]]
        for point, value, gain in zip(self.points, self.values, ["", *map(show, self.gains)], strict=True):
            plan = point.plan
            distances = map(amount, (plan.mean_distance, plan.longest_distance))
            is_open_ended = self.is_coverage and point.bound < plan.cost
            quality = f"none covers over {wording.percent(self._shown(point.bound) / 100, upward=True)}"
            rows.append([str(point.p), show(value), gain, *distances, quality if is_open_ended else point.quality])
        return rows

    def conclusion(self) -> str:
        """Only opening costs can say how many centers are best, and only where the curve turns within the range."""
        best = self.best
        first = self.points[0]
        last = self.points[-1]
        if self.plan.goal.objective != "median" or self.plan.instance.sites.opening_costs is None:
            level = f" More than {best.p} gain nothing." * (best is not last)
            return f"What a center costs is not counted, so these figures do not say how many to open.{level}"
        if best is last or (best is first and first.p > 1):
            beyond = "more" if best is last else "fewer"
            return (
                f"The lowest cost is at the end of this range, so {beyond} than {best.p} centers may cost less still."
            )
        rivals = [
            str(point.p)
            for point in self.points
            if point is not best and point.bound < best.plan.cost * (1 - wording.SAME_COST)
        ]
        doubt = f" It is not proven that {' or '.join(rivals)} cannot do better." * bool(rivals)
        return (
            f"The cost is lowest with {wording.counted(best.p, 'center')}: "
            f"{wording.measure(best.plan, best.plan.cost)}.{doubt}"
        )
