"""An answer against how things stand: today's centers, or the open sites alone."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gpucs.location.model.instance import Points
from gpucs.location.output import wording
from gpucs.location.output.plan import Plan

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Change:
    plan: Plan
    before: Plan | None
    bound_before: float
    sites: Points  # as they were listed
    centers_before: np.ndarray
    is_of_today: bool

    @property
    def closed(self) -> np.ndarray:
        """Among `sites`."""
        ids = {self.plan.instance.sites.ids[site] for site in self.plan.sites}
        return np.array([site for site in self.centers_before if self.sites.ids[site] not in ids], np.int64)

    @property
    def stays(self) -> np.ndarray:
        """[the plan's centers]"""
        ids = {self.sites.ids[site] for site in self.centers_before}
        return np.array([self.plan.instance.sites.ids[site] in ids for site in self.plan.sites])

    def names(self) -> dict[str, list[str]]:
        """Of the centers, by what becomes of them."""
        own = self.plan.instance.sites
        return {
            "stays": list(map(own.name, self.plan.sites[self.stays])),
            "opens": list(map(own.name, self.plan.sites[~self.stays])),
            "closes": list(map(self.sites.name, self.closed)),
        }

    def table(self) -> "pd.DataFrame":
        import pandas as pd

        ids = [
            *(self.plan.instance.sites.ids[site] for site in self.plan.sites),
            *(self.sites.ids[site] for site in self.closed),
        ]
        changes = [*np.where(self.stays, "stays", "opens").tolist(), *["closes"] * len(self.closed)]
        return pd.DataFrame({"center": ids, "change": changes})

    @cached_property
    def former_centers(self) -> np.ndarray | None:
        """[customers]"""
        return self.before.main_centers() if self.before else None

    @cached_property
    def movers(self) -> np.ndarray:
        """The customers whose main center changes."""
        return np.flatnonzero(self.former_centers != self.plan.main_centers()) if self.before else np.empty(0, np.int64)

    @property
    def then(self) -> str:
        count = len(self.centers_before)
        return "today" if self.is_of_today else "the open site alone" if count == 1 else f"the {count} open sites alone"

    @property
    def is_exact(self) -> bool:
        """Whether the centers of before are proven to do no better than `before`."""
        return self.before is not None and self.bound_before == self.before.cost

    @property
    def saving(self) -> float:
        """What is saved for certain."""
        return self.bound_before - self.plan.cost

    @property
    def shown_saving(self) -> float:
        """The difference of the rounded costs. Where it is stated as "at least", it is rounded down."""
        rounded = self.plan.units.rounded
        return (
            rounded(self.bound_before) - rounded(self.plan.cost) if self.is_exact else rounded(self.saving, math.floor)
        )

    @property
    def _most_covered(self) -> str:
        assert self.before
        if self.is_exact:
            return wording.percent(self.before.coverage)
        return f"at most {wording.percent(1 - self.bound_before / self.before.weights.sum(), upward=True)}"

    def comparison(self) -> str:
        """To end a headline."""
        plan = self.plan
        if not self.before:
            return ""
        if plan.goal.objective == "cover":
            return f", against {self._most_covered} {'' if self.is_of_today else 'with '}{self.then}"
        is_dearer = plan.cost > self.before.cost
        cost_before = self.before.cost if is_dearer else self.bound_before
        difference = plan.cost - cost_before if is_dearer else self.saving
        if difference <= wording.SAME_COST * plan.cost:
            return f", the same as {self.then}" if self.is_exact else f", with no proven saving against {self.then}"
        share = self._share(difference / cost_before) if cost_before else ""
        rounded = plan.units.rounded
        shown = self.shown_saving
        if is_dearer:
            shown = -shown if self.is_exact else rounded(difference, math.floor)
        size = wording.measure(plan, shown) + f" ({share})" * bool(share)
        if share and plan.goal.objective == "median" and not plan.counts_money:  # the headline has the mean trip
            size = share
        qualifier = "" if self.is_exact else "at least "
        return f", which is {qualifier}{size} {'more' if is_dearer else 'less'} than {self.then}"

    def _share(self, share: float) -> str:
        return f"{share:.1%}" if self.is_exact else wording.percent(share)

    def sentences(self) -> list[str]:
        lines = [self.saving_sentence()]
        if self.is_of_today:
            lines.append(
                " ".join(
                    f"{kind.capitalize()}: {wording.listing(names)}." for kind, names in self.names().items() if names
                )
            )
        if self.is_of_today and self.before:
            given = self.plan.instance
            share = given.demands[self.movers].sum() / (given.demands.sum() or 1)
            examples = wording.listing(
                [given.customers.name(each) for each in self.movers[: wording.MAX_NAMED]], len(self.movers)
            )
            moving = f"Served by another center than today: {wording.counted(len(self.movers), 'customer')}"
            lines.append(
                f"{moving}, with {share:.1%} of the demand ({examples})." if len(self.movers) else "No customer moves."
            )
        return lines

    def saving_sentence(self) -> str:
        plan = self.plan
        before = self.before
        if before is None:
            source = "today's centers" if self.is_of_today else self.then
            if self.bound_before == math.inf:
                return f"There is no saving to state: there is no way to serve every customer from {source}."
            return (
                f"There is no saving to state: the search ended before it found a way to serve every customer from "
                f"{source}. One may still exist."
            )
        if plan.goal.objective == "cover":
            shares = f"{self._most_covered} to {wording.percent(plan.coverage)}"
            return f"Against {self.then}, the covered demand goes from {shares}."
        what = "longest trip" if plan.goal.objective == "center" else "cost"
        guarantee = (
            ""
            if self.is_exact
            else f" (the best that was found; none is below {wording.at_least(plan, self.bound_before)})"
        )
        change = (
            f"Against {self.then}, the {what} goes from {wording.measure(plan, before.cost)}{guarantee} to "
            f"{wording.measure(plan, plan.cost)}"
        )
        if self.saving <= wording.SAME_COST * before.cost:
            return (
                f"{change}: there is no saving."
                if plan.cost >= before.cost or self.is_exact
                else f"{change}: no saving is proven."
            )
        size = f"{wording.measure(plan, self.shown_saving)}, or {self._share(self.saving / self.bound_before)}"
        return f"{change}: a saving of {'' if self.is_exact else 'at least '}{size}."
