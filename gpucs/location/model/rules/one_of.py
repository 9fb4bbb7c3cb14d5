"""Alternatives, such as the sizes of one center: Σ y_j ≤ 1 in each group of sites."""

from dataclasses import dataclass

import numpy as np

from gpucs.location.model.rules.rule import Rows, Rule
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
