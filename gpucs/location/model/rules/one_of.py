"""Alternatives, such as the sizes of one center: Σ y_j ≤ 1 in each group of sites."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.cost_function import CostFunction
from gpucs.location.model.rules.rule import Remedy, Rows, Rule, RuleTrial
from gpucs.location.model.solution import Solution
from gpucs.location.model.units import Units


@dataclass(frozen=True, eq=False)
class OneOf(Rule):
    flag = "--one-of"

    groups: np.ndarray  # [sites]: numbered from 0

    @classmethod
    def of_names(cls, names: list[str]) -> "OneOf":
        """A site with a blank name is a group by itself."""
        numbers: dict[str | int, int] = {}
        return cls(np.array([numbers.setdefault(name or site, len(numbers)) for site, name in enumerate(names)]))

    def rows(self, variables: Solution) -> Rows:
        return Rows(np.ones(self.groups.max() + 1), y_rows=self.groups[variables.sites], y_coefficients=1.0)

    def holds(self, solution: Solution) -> bool:
        return len(np.unique(self.groups[solution.sites])) == len(solution.sites)

    def sentence(self, solution: Solution, units: Units) -> str:
        return "Of each group of alternative sites, one opens at most."

    def _sharing(self, sites: np.ndarray) -> np.ndarray:
        """Those of `sites` that are in a group with another of them, group by group."""
        sites = sites[self.groups[sites].argsort(kind="stable")]
        return sites[np.bincount(self.groups[sites])[self.groups[sites]] > 1]

    def remedy(self, trial: RuleTrial) -> Remedy:
        fewest = trial.least(CostFunction(rate=0.0), np.ones(len(self.groups)))
        best = min(trial.solution, fewest, key=lambda solution: len(self._sharing(solution.sites)))
        sharing = self._sharing(best.sites)
        leaving = sharing[1:][np.diff(self.groups[sharing]) == 0]  # one site of each group stays in it
        groups = self.groups.copy()
        count = groups.max() + 1
        groups[leaving] = count + np.arange(len(leaving))
        if len(both_open := self._sharing(trial.fixed)):
            cause = f"{trial.names('sites', both_open)} are open already, and share a group"
        else:
            cause = f"the sites make {count:,} group{'' if count == 1 else 's'}, and the best attempt opens two of one"
        names = trial.names("sites", leaving, most=len(leaving))
        return Remedy(f"{cause}. Leave the group blank for {names}.", OneOf(groups), best)
