"""The networks of several scenarios, set against each other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpucs.location.model.units import amount
from gpucs.location.output import wording
from gpucs.location.output.change import Change
from gpucs.location.output.money import step_of
from gpucs.location.output.plan import Bounded, Plan
from gpucs.location.output.same_sites import has_no_list, positions_among

SAME_PLACE = 2e-3  # of the customers' extent: freely placed centers that are nearer count as one


class ChosenSite(NamedTuple):
    id: str
    name: str
    scenarios: list[str]  # that choose it


@dataclass(frozen=True, eq=False)
class Contrast:
    column: str
    crossed: dict[str, dict[str, Bounded]]  # by the scenario that a network is best for, and the one that it serves
    bounds: dict[str, float]  # of each scenario's own question
    changes: dict[str, Change]  # against today's centers, if those are named
    failures: dict[str, str]
    is_rounded: bool = False

    @property
    def names(self) -> list[str]:
        return list(self.crossed)

    def plan_of(self, name: str) -> Plan:
        plan = self.crossed[name][name].plan
        assert plan
        return plan

    def cost(self, network: str, scenario: str) -> float:
        """inf where it is proven unable to serve that scenario, and NaN where no way was found."""
        plan, bound = self.crossed[network][scenario]
        return plan.cost if plan else math.inf if bound == math.inf else math.nan

    @cached_property
    def chosen(self) -> list[ChosenSite]:
        """The most chosen first."""
        first = self.plan_of(self.names[0])
        places = first.instance.customers.places
        tolerance = SAME_PLACE * np.ptp(places, axis=0).max() if first.goal.anywhere and places is not None else 0.0
        known = first.instance.sites.take([])
        found: list[ChosenSite] = []
        for name in self.names:
            plan = self.plan_of(name)
            centers = plan.instance.sites.take(plan.sites)
            positions = positions_among(known, centers, has_no_list(plan.instance, plan.goal), tolerance)
            for position, key, shown in zip(positions, centers.ids, wording.center_names(plan), strict=True):
                if position < 0:
                    found.append(ChosenSite(key, shown, [name]))
                else:
                    found[position].scenarios.append(name)
            known = known.followed_by(centers.take(np.flatnonzero(positions < 0)))
        return sorted(found, key=lambda site: -len(site.scenarios))

    @cached_property
    def common(self) -> list[ChosenSite]:
        return [site for site in self.chosen if len(site.scenarios) == len(self.names)]

    @cached_property
    def least_costs(self) -> dict[str, float]:
        """Of any network in each scenario. Another's is the least only with a site that the scenario lacks."""
        return {name: float(np.nanmin([self.cost(network, name) for network in self.names])) for name in self.names}

    def regret(self, network: str) -> float:
        """The most that it costs above the least in any scenario, or inf if it may fail one."""
        extras = [self.cost(network, name) - least for name, least in self.least_costs.items()]
        return math.inf if any(map(math.isnan, extras)) else max(extras)

    @property
    def safest(self) -> str | None:
        """The scenario whose network has the least regret."""
        best = min(self.names, key=self.regret)
        return best if self.regret(best) < math.inf else None

    @cached_property
    def _shown(self) -> Plan:
        """A plan whose units serve for all."""
        plan = self.plan_of(self.names[0])
        if not (self.is_rounded and plan.counts_money):
            return plan
        least = min(self.plan_of(name).cost for name in self.names)
        return replace(plan, money_step=step_of(least, map(self.regret, self.names)))

    def _measure(self, value: float) -> str:
        return wording.measure(self._shown, value)

    def _shown_regret(self, network: str) -> str:
        rounded = self._shown.units.rounded
        extras = (rounded(self.cost(network, each)) - rounded(least) for each, least in self.least_costs.items())
        return self._measure(max(extras)) if self.regret(network) < math.inf else ""

    def headline(self) -> str:
        everyone = {1: "the one scenario", 2: "both scenarios"}.get(len(self.names), f"all {len(self.names)} scenarios")
        unanswered = ""
        if self.failures:
            everyone += " with an answer"
            unanswered = f"There is no answer for {self.column} {wording.listing(list(self.failures))}. "
        if not self.common:
            return f"{unanswered}No site is chosen in {everyone}."
        same = " The networks are the same." * (len(self.common) == len(self.chosen) and len(self.names) > 1)
        return f"{unanswered}Chosen in {everyone}: {wording.listing([site.name for site in self.common])}.{same}"

    def conclusions(self) -> list[str]:
        if len(self.common) == len(self.chosen):
            return []
        if self.safest is None:
            return ["None of these networks was found to serve every scenario within the rules."]
        scope = "For the scenarios with an answer" if self.failures else "Of these networks"
        lines = [
            f"{scope}, the one for {self.column} {self.safest} is the safest. Where it does worst, it is "
            f"{self._shown_regret(self.safest)} behind the best that was found."
        ]
        beaten = [
            name for name, least in self.least_costs.items() if least < self.cost(name, name) * (1 - wording.SAME_COST)
        ]
        if beaten:
            lines.append(
                f"In {wording.listing(beaten)}, another scenario's network does better than its own, with a center at "
                "a place that was no site there. To offer all scenarios the same places, list them with --sites."
            )
        return lines

    def failure_sentences(self) -> list[str]:
        return [f"{self.column} {name}: {reason}" for name, reason in self.failures.items()]

    def savings(self) -> list[str]:
        step = self._shown.money_step
        rounded = {name: replace(each, plan=replace(each.plan, money_step=step)) for name, each in self.changes.items()}
        return [f"{self.column} {name}: {change.saving_sentence()}" for name, change in rounded.items()]

    def best_rows(self) -> list[list[str]]:
        unit = self._shown.instance.unit
        what = "cost" if self._shown.counts_money else f"cost ({wording.cost_unit(self._shown)})"
        rows = [[self.column, "demand", "centers", what, f"mean distance ({unit})", "quality"]]
        for name in self.names:
            plan = self.plan_of(name)
            quality = wording.quality(plan.cost, self.bounds[name], self.bounds[name] >= plan.cost)
            figures = amount(plan.instance.demands.sum()), f"{len(plan.sites):,}", self._measure(plan.cost)
            rows.append([name, *figures, amount(plan.mean_distance), quality])
        return rows

    def site_rows(self, most: int) -> list[list[str]]:
        rows = [[site.name, "all" if site in self.common else ", ".join(site.scenarios)] for site in self.chosen[:most]]
        more = [[f"and {len(self.chosen) - most:,} more", ""]] if len(self.chosen) > most else []
        return [["site", "chosen in"], *rows, *more]

    def cross_rows(self) -> list[list[str]]:
        def cell(found: Bounded) -> str:
            if found.plan is None:
                return "cannot serve" if found.bound == math.inf else "none found"
            return self._measure(found.plan.cost) + " or less" * (found.bound < found.plan.cost)

        rows = [
            [name, *map(cell, self.crossed[name].values()), self._shown_regret(name) or "no limit"]
            for name in self.names
        ]
        return [["network for", *(f"in {name}" for name in self.names), "largest regret"], *rows]

    def cross_remark(self) -> str:
        return (
            "A network keeps its centers, and each scenario's customers are assigned to them anew, within all the "
            "rules. Its regret is how far it is then behind the best network in that scenario."
        )
