"""An answer against how things stand: today's centers, or the open sites alone."""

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
    before: Plan | None  # None where the centers of before cannot serve everybody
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

    def comparison(self) -> str:
        """To end a headline."""
        plan = self.plan
        if not self.before:
            return ""
        if plan.goal.objective == "cover":
            return f", against {wording.percent(self.before.coverage)} {'with ' * (not self.is_of_today)}{self.then}"
        difference = plan.cost - self.before.cost
        if abs(difference) <= wording.SAME_COST * plan.cost:
            return f", the same as {self.then}"
        share = f"{abs(difference) / self.before.cost:.1%}" if self.before.cost else ""
        size = wording.measure(plan, abs(difference)) + f" ({share})" * bool(share)
        if share and plan.goal.objective == "median" and not plan.counts_money:  # the headline has the mean trip
            size = share
        return f", which is {size} {'more' if difference > 0 else 'less'} than {self.then}"

    def sentences(self) -> list[str]:
        lines = [self._saving()]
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

    def _saving(self) -> str:
        plan = self.plan
        before = self.before
        if before is None:
            source = "today's centers" if self.is_of_today else self.then
            return f"There is no saving to state: no way was found to serve every customer from {source}."
        if plan.goal.objective == "cover":
            shares = f"{wording.percent(before.coverage)} to {wording.percent(plan.coverage)}"
            return f"Against {self.then}, the covered demand goes from {shares}."
        what = "longest trip" if plan.goal.objective == "center" else "cost"
        change = (
            f"Against {self.then}, the {what} goes from {wording.measure(plan, before.cost)} to "
            f"{wording.measure(plan, plan.cost)}"
        )
        if plan.cost >= before.cost * (1 - wording.SAME_COST):
            return f"{change}: there is no saving."
        return (
            f"{change}: a saving of {wording.measure(plan, before.cost - plan.cost)}, or "
            f"{1 - plan.cost / before.cost:.1%}."
        )
