"""What is written of an answer."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpucs.location.model.units import amount
from gpucs.location.output import wording
from gpucs.location.output.change import Change
from gpucs.location.output.plan import Bounded, Plan

if TYPE_CHECKING:
    import pandas as pd


class Pages(NamedTuple):
    plan: Plan  # with its money rounded
    change: Change | None
    alternatives: dict[int, Bounded]  # the best network without each center, by its slot
    title: str
    verdict: str
    summary: str
    notes: list[str]
    warnings: list[str]
    tables: dict[str, "pd.DataFrame"]
    history_evals: np.ndarray
    history: np.ndarray

    @property
    def has_map(self) -> bool:
        return self.plan.instance.sites.places is not None

    @property
    def headline(self) -> str:
        """The decision: which sites, and at what cost."""
        plan = self.plan
        if self.change:
            verbs = {"stays": "keep", "opens": "open", "closes": "close"}
            steps = [f"{verbs[kind]} {_some(names)}" for kind, names in self.change.names().items() if names]
        else:
            steps = [f"open {_some(list(map(plan.instance.sites.name, plan.sites)))}"]
        if plan.goal.objective == "cover":
            outcome = (
                f"{wording.percent(plan.coverage)} of the demand is then within {plan.units.length(plan.goal.radius)}"
            )
        elif plan.goal.objective == "center":
            outcome = f"The longest trip is then {wording.measure(plan, plan.cost)}"
        elif plan.counts_money:
            outcome = f"That costs {wording.measure(plan, plan.cost)}"
        else:
            outcome = f"The mean trip is then {amount(plan.mean_distance)} {plan.instance.unit}"
        decision = "; ".join(steps)
        return f"{decision[0].upper()}{decision[1:]}. {outcome}{self.change.comparison() if self.change else ''}."


def _some(names: list[str]) -> str:
    if len(names) > wording.MAX_NAMED:
        return wording.counted(len(names), "center")
    noun = "sites " if len(names) > 1 else "site "
    return noun * all(map(str.isdigit, names)) + wording.listing(names)
