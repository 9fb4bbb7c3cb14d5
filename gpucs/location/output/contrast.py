"""The networks of several scenarios, set against each other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from gpucs.location.model.units import amount
from gpucs.location.output import wording
from gpucs.location.output.money import step_of
from gpucs.location.output.plan import Bounded, Plan, site_identity


@dataclass(frozen=True, eq=False)
class Contrast:
    column: str
    crossed: dict[str, dict[str, Bounded]]  # by the scenario that a network is best for, and the one that it serves
    bounds: dict[str, float]  # of each scenario's own question
    failures: list[str]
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
    def choosers(self) -> dict[tuple, tuple[str, str, list[str]]]:
        """For each site that is chosen: its id, its name, and the scenarios that choose it. The most chosen first."""
        found: dict[tuple, tuple[str, str, list[str]]] = {}
        for name in self.names:
            sites = self.plan_of(name).instance.sites
            for site in self.plan_of(name).sites:
                found.setdefault(site_identity(sites, site), (sites.ids[site], sites.name(site), []))[2].append(name)
        return dict(sorted(found.items(), key=lambda item: -len(item[1][2])))

    @property
    def common(self) -> dict[str, str]:
        """The names of the sites that all choose, by id."""
        return {key: name for key, name, scenarios in self.choosers.values() if len(scenarios) == len(self.names)}

    def regret(self, network: str) -> float:
        """The most that it costs above a scenario's own best, or inf if it may fail one."""
        extras = [self.cost(network, scenario) - self.cost(scenario, scenario) for scenario in self.names]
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
        regrets = [regret for regret in map(self.regret, self.names) if regret > wording.SAME_COST * least]
        return replace(plan, money_step=step_of(least, regrets))

    def _measure(self, value: float) -> str:
        return wording.measure(self._shown, value)

    def _shown_regret(self, network: str) -> str:
        rounded = self._shown.units.rounded
        extras = (rounded(self.cost(network, each)) - rounded(self.cost(each, each)) for each in self.names)
        return self._measure(max(extras)) if self.regret(network) < math.inf else ""

    def headline(self) -> str:
        everyone = f"All {len(self.names)} scenarios" + " that have an answer" * bool(self.failures)
        if len(self.names) == 1:
            return f"The one scenario that has an answer chooses {wording.listing(list(self.common.values()))}."
        if not self.common:
            return f"No site is chosen in all {len(self.names)} scenarios."
        is_same = len(self.common) == len(self.choosers)
        return f"{everyone} choose {'the same network: ' * is_same}{wording.listing(list(self.common.values()))}."

    def conclusions(self) -> list[str]:
        if len(self.common) == len(self.choosers):
            return []
        if self.safest is None:
            return ["None of these networks was found to serve every scenario within the rules."]
        return [
            f"Of these networks, the one for {self.column} {self.safest} is the safest. Where it does worst, it is "
            f"{self._shown_regret(self.safest)} behind the best that was found."
        ]

    def best_rows(self) -> list[list[str]]:
        unit = self._shown.instance.unit
        what = "cost" if self._shown.counts_money else wording.cost_unit(self._shown)
        rows = [[self.column, "demand", "centers", what, f"mean distance ({unit})", "quality"]]
        for name in self.names:
            plan = self.plan_of(name)
            quality = wording.quality(plan.cost, self.bounds[name], self.bounds[name] >= plan.cost)
            figures = amount(plan.instance.demands.sum()), f"{len(plan.sites):,}", self._measure(plan.cost)
            rows.append([name, *figures, amount(plan.mean_distance), quality])
        return rows

    def site_rows(self, most: int) -> list[list[str]]:
        rows = [
            [name, "all" if len(scenarios) == len(self.names) else ", ".join(scenarios)]
            for _, name, scenarios in self.choosers.values()
        ]
        more = [[f"and {len(rows) - most:,} more", ""]] if len(rows) > most else []
        return [["site", "chosen in"], *rows[:most], *more]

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
            "rules. Its regret is how far it is then behind that scenario's own best network."
        )
