"""Which rules leave a problem with no answer, and their remedies."""

from dataclasses import dataclass

from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.model.rules.rule import Remedy, Rule
from gpucs.location.model.solution import Solution
from gpucs.location.output.trial import SolverTrial, any_answer, solution_of, with_rules
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig


def _sentence(rule: Rule, remedy: Remedy, is_proven: bool) -> str:
    return f"{rule.blame if is_proven else f'A looser {rule.flag} helps'}: {remedy.text}"


@dataclass
class ConflictFinder:
    given: Instance
    problem: Problem
    goal: Goal
    config: SearchConfig
    budget: Budget

    def single_remedies(self, is_proven: bool) -> str:
        """Of each rule that it is enough to loosen."""
        rules = self.given.rules(self.goal)
        suspects = []
        for rule in rules:
            others = [each for each in rules if each is not rule]
            if solution := self._solve(others)[0]:
                suspects.append((rule, others, solution))
        sentences = []
        for done, (rule, others, solution) in enumerate(suspects):
            if remedy := self._remedy(rule, others, solution, len(suspects) - done):
                sentences.append(_sentence(rule, remedy, is_proven))
        return " Or: ".join(sentences)

    def joint_remedies(self, is_proven: bool) -> str:
        """As many rules are kept as can be, and each of the others is then loosened as far as it must be."""
        rules = self.given.rules(self.goal)
        if len(rules) < 2 or not (solution := self._solve([])[0]):
            return ""
        kept: list[Rule] = []
        blocked = []
        for rule in rules:
            found, is_decided = self._solve([*kept, rule])
            if found:
                kept.append(rule)
                solution = found
            else:
                blocked.append((rule, is_proven and is_decided))
        sentences = []
        for done, (rule, is_to_blame) in enumerate(blocked):
            if rule.holds(solution):
                kept.append(rule)
            elif remedy := self._remedy(rule, kept, solution, len(blocked) - done):
                sentences.append(_sentence(rule, remedy, is_to_blame))
                kept.append(remedy.rule)
                solution = remedy.solution
        return " And also: ".join(sentences)

    def _solve(self, rules: list[Rule]) -> tuple[Solution | None, bool]:
        """An answer that keeps `rules`; and if there is none, whether that is proven."""
        if self.budget.is_over:
            return None, False
        found = any_answer(with_rules(self.problem, rules), self.config, self.budget)
        return solution_of(self.problem, found), found.is_proven

    def _remedy(self, rule: Rule, others: list[Rule], solution: Solution, rules_left: int) -> Remedy | None:
        if rule.holds(solution):  # by luck, where the search before has found nothing
            return None
        budget = self.budget.fraction(1 / rules_left)
        units = self.given.units(self.goal)
        fixed = self.problem.fixed
        return rule.remedy(SolverTrial(self.given, self.problem, others, self.config, budget, solution, fixed, units))
