"""Each rule's rows, check and sentence, on numbers worked out on paper."""

import re

import numpy as np
import pytest

import gpucs
from gpucs.location.model.distances import Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.capacity import Capacity
from gpucs.location.model.rules.max_distance import MaxDistance
from gpucs.location.model.rules.rule import Rows, Rule
from gpucs.location.model.rules.service_level import ServiceLevel
from gpucs.location.model.solution import Allocation, Solution
from gpucs.location.model.units import Units
from gpucs.location.proof.milp import Milp

TABLE = np.array([[1.0, 9, 4], [2, 8, 4], [9, 1, 4]])
WEIGHTS = np.array([2.0, 3, 5])
SOLUTION = Solution(Matrix(TABLE), np.array([0, 1]), Allocation.unsplit(np.array([0, 0, 1])))  # loads 5 and 5


@pytest.mark.parametrize(
    ("kept", "broken", "words"),
    [
        (Capacity(WEIGHTS, np.array([5, 10, 0])), Capacity(WEIGHTS, np.array([4.999, 10, 0])), "at 100.0%"),
        (MaxDistance(2), MaxDistance(1.999), "allowed 2 km"),
        (ServiceLevel.of_share(WEIGHTS, 1, 0.7), ServiceLevel.of_share(WEIGHTS, 1, 0.701), "70% .* within 1 km"),
    ],
)
def test_a_rule_holds_up_to_its_limit_and_says_so(kept, broken, words):
    assert kept.holds(SOLUTION) and not broken.holds(SOLUTION)
    assert re.search(words, kept.sentence(SOLUTION, Units("km")))


def test_a_new_rule_needs_no_change_to_the_exact_model():
    class NotBoth(Rule):
        def rows(self, variables):
            return Rows(np.ones(1), y_coefficients=1.0 * (variables.sites < 2))

        def holds(self, solution):
            return (solution.sites < 2).sum() <= 1

        def sentence(self, solution, unit):
            return ""

    customers, sites = np.indices(TABLE.shape).reshape(2, -1)
    costs = []
    for rules in ((), (NotBoth(),)):
        problem = Problem(Matrix(TABLE), WEIGHTS, 2, np.arange(3), side_rules=rules)
        pairs = customers, sites
        costs.append(problem.cost(*Milp(problem, pairs, problem.fixed, problem.candidates, 99).solve(np.inf).solution))
    assert costs == [2 + 6 + 5, 8 + 12 + 5]


def test_an_answer_that_breaks_a_rule_is_never_shown(monkeypatch):
    assert "allowed 2 cost units" in gpucs.locate(costs=TABLE, p=2, max_distance=2).summary()
    monkeypatch.setattr(MaxDistance, "holds", lambda *_: False)
    with pytest.raises(RuntimeError, match="MaxDistance"):
        gpucs.locate(costs=TABLE, p=2, max_distance=2)
