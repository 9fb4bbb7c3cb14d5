"""What `locate` is asked, checked against the instance, and answered for each p."""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.engine.values import parse_values
from gpucs.errors import Infeasible, InputError, check_integer
from gpucs.location.model.instance import Instance
from gpucs.location.model.rules import Rules
from gpucs.location.output import wording
from gpucs.location.output.conclusion import conclude, plan_of, plan_of_places
from gpucs.location.output.plan import Plan
from gpucs.location.output.progress import progress_bar
from gpucs.location.output.refusal import check_share, no_answer
from gpucs.location.output.result import CostCurve, Location
from gpucs.location.search.anywhere import FreePlacement
from gpucs.location.search.effort import Effort, Findings
from gpucs.location.search.service import pursue
from gpucs.location.search.stages import Answer


@dataclass(frozen=True)
class Question:
    instance: Instance
    rules: Rules
    counts: list[int]  # the values of p. With none, the number of centers is part of the answer
    is_curve: bool
    already_open: np.ndarray

    @classmethod
    def check(cls, instance: Instance, rules: Rules, p: Any, open_sites: Any) -> "Question":
        is_free = p is None and (rules.share is not None or instance.sites.opening_costs is not None)
        counts, is_curve = ([], False) if is_free else _check_counts(instance.p if p is None else p)
        already_open = instance.find_sites(() if open_sites is None else open_sites)
        for count in counts:
            instance.check_count(count, already_open)
        if rules.anywhere:
            _check_alike(instance, already_open)
        elif rules.objective != "cover" or rules.max_distance < np.inf or instance.sites.capacities is not None:
            instance.check_reach(rules.max_distance)
        if rules.share is not None:
            check_share(instance, rules)
        return cls(instance, rules, counts, is_curve, already_open)

    @property
    def is_plain(self) -> bool:
        return bool(self.counts) and self.rules.objective == "median" and not self.rules.anywhere

    def answer(self, effort: Effort, inputs: list[Path], progress: bool) -> Location | CostCurve:
        """An interruption keeps the answers so far. `inputs` are the files that saving must not overwrite."""
        building = effort.kernels.wait(effort.seconds_left / 2) if effort.kernels else 0.0
        alone = self._open_sites_alone(effort) if len(self.already_open) else None
        counts, locations, failures = self.counts or [0], dict[int, Location](), {}
        for done, count in enumerate(counts):
            started, findings = time.perf_counter(), Findings.none(len(effort.runs))
            share, title = effort.share(1 / (len(counts) - done)), f"p = {count}: " * self.is_curve
            try:
                sunk = 0 if (costs := self.instance.sites.opening_costs) is None else costs[self.already_open].sum()
                with progress_bar(title, findings, share.seconds_left, sunk) if progress else contextlib.nullcontext():
                    plan, answer = self._solve(count or None, share, findings)
            except Infeasible as error:
                if not locations and count == counts[-1]:
                    raise
                failures[count] = str(error)
                continue
            except KeyboardInterrupt:
                if not locations:
                    raise
                break
            location = conclude(plan, answer, findings, effort, started, inputs)
            saving = wording.saving(plan, alone) if 0 < len(self.already_open) < location.p else ""
            seconds = location.compile_seconds + building * (not locations)
            locations[count] = replace(location, compile_seconds=seconds, _saving=saving)
            if answer.interrupted:
                break
        return CostCurve(locations, failures) if self.is_curve else locations[counts[0]]

    def _solve(self, count: int | None, effort: Effort, findings: Findings) -> tuple[Plan, Answer]:
        given, rules = self.instance, self.rules
        problem = given.problem(count, self.already_open, rules)
        moves = rules.anywhere and problem.p != 0 and len(problem.candidates) > 0
        answer = pursue(problem, rules, replace(effort.share(0.5), persists=False) if moves else effort, findings)
        if answer.cost == np.inf:
            raise no_answer(given, problem, rules, answer, effort)
        if not moves:
            return plan_of(given, rules, self.already_open, answer), answer
        findings.bound = 0.0  # it held only on the sites
        placed = FreePlacement(problem, effort, findings).improve(answer)
        return plan_of_places(given, rules, self.already_open, placed), placed.answer

    def _open_sites_alone(self, effort: Effort) -> Plan | None:
        """How things stand, however long the trips. None if the open sites cannot serve everybody."""
        rules = replace(self.rules, share=None, max_distance=np.inf, anywhere=False)
        part = replace(effort.part(0.1), exact=False, runs=effort.runs[:1])
        try:
            problem = self.instance.problem(len(self.already_open), self.already_open, rules)
        except Infeasible:
            return None
        if problem.capacities is None:
            answer = Answer(problem.fixed[:0], problem.allocate(problem.fixed[:0]), 0.0, 0.0)
        elif (answer := pursue(problem, rules, part, Findings.none(1))).interrupted:
            raise KeyboardInterrupt
        plan = plan_of(self.instance, rules, self.already_open, answer)
        return plan if answer.cost < np.inf and (rules.objective == "cover" or plan.has_route.all()) else None


def _check_alike(instance: Instance, already_open: np.ndarray) -> None:
    for what, amounts in (("capacity", instance.sites.capacities), ("opening cost", instance.sites.opening_costs)):
        if amounts is not None and len(np.unique(np.delete(amounts, already_open))) > 1:
            raise InputError(
                f"--anywhere puts centers off the sites, where no site's own {what} holds. Give one number for all."
            )


def _check_counts(p: Any) -> tuple[list[int], bool]:
    """The values of p, and whether a curve is asked for."""
    if p is None:
        raise InputError(
            "Say how many centers to place, such as -p 6, or -p 2..12 for a curve. Or let --fixed-cost decide."
        )
    is_curve = (".." in p or "," in p) if isinstance(p, str) else isinstance(p, Iterable)
    values = parse_values(p) if isinstance(p, str) else list(p) if is_curve else [p]
    if not values:
        raise InputError("p must hold at least one number of centers.")
    return sorted({check_integer("p", value, 1) for value in values}), is_curve
