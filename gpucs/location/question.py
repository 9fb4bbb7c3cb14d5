"""What `locate` is asked, checked against the instance, and answered for each p."""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.engine.arguments import listed
from gpucs.engine.values import parse_values
from gpucs.errors import Infeasible, InputError, check_integer
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.output.change import Change
from gpucs.location.output.conclusion import conclude, plan_of_places
from gpucs.location.output.network import serve_from
from gpucs.location.output.obstacles import obstacle_of_loads, obstacle_of_places
from gpucs.location.output.plan import Bounded, Plan, plan_of
from gpucs.location.output.progress import progress_bar
from gpucs.location.output.refusal import no_answer, refuse
from gpucs.location.output.result import CostCurve, Location
from gpucs.location.search.anywhere import FreePlacement
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.objectives import solve_for

SITES_TIME = 0.5  # of the limit, for the answer on the sites that free placement starts from
OPEN_SITES_TIME = 0.2  # for the assignment to the open sites alone


@dataclass(frozen=True)
class Question:
    instance: Instance
    goal: Goal
    counts: list[int]  # the values of p. With none, the number of centers is part of the answer
    is_curve: bool

    @classmethod
    def check(cls, instance: Instance, goal: Goal, p: Any, are_sites_alike: bool) -> "Question":
        """`are_sites_alike` says that capacities and opening costs are given as one number for all, if at all."""
        is_free = p is None and (goal.counts_centers or instance.sites.opening_costs is not None)
        counts, is_curve = ([], False) if is_free else _check_counts(instance.p if p is None else p)
        already_open = instance.already_open
        if goal.anywhere:
            _check_alike(instance, already_open)
            is_short = max(counts, default=len(already_open) + 1) > len(instance.sites.ids)
            if is_short and not instance.distances.has_site_at_each_customer:
                instance = _with_sites_at_customers(instance, are_sites_alike)
        for count in counts:
            instance.check_count(count, already_open)
        return cls(instance, goal, counts, is_curve)

    @property
    def is_plain(self) -> bool:
        is_p_median = bool(self.counts) and self.goal.objective == "median" and not self.goal.anywhere
        return is_p_median and not self.instance.side_rules(self.goal)

    def answer(self, config: SearchConfig, budget: Budget, inputs: list[Path], progress: bool) -> Location | CostCurve:
        """An interruption keeps the answers so far. `inputs` are the files that saving must not overwrite."""
        building = config.kernels.wait(budget.seconds_left / 2) if config.kernels else 0.0
        given = self.instance
        if obstacle := obstacle_of_places(given, self.goal):
            problem = given.problem(max(self.counts, default=None), given.already_open, self.goal)
            raise refuse(obstacle, given, problem, self.goal, config, budget)
        has_today = given.today is not None
        before = given.today if given.today is not None else given.already_open
        alone = self._alone(before, config, budget) if len(before) else Bounded()
        constant = given.constant_cost(given.already_open, self.goal)
        counts = self.counts or [0]
        locations = dict[int, Location]()
        failures = {}
        for done, count in enumerate(counts):
            started = time.perf_counter()
            incumbent = Incumbent.none(len(config.runs))
            part = budget.fraction(1 / (len(counts) - done)).afresh()
            title = f"p = {count}: " * self.is_curve
            try:
                with (
                    progress_bar(title, incumbent, part.seconds_left, constant)
                    if progress
                    else contextlib.nullcontext()
                ):
                    plan, answer = self._solve(count or None, config, part, incumbent)
            except Infeasible as error:
                if not locations and count == counts[-1]:
                    raise
                failures[count] = str(error)
                continue
            except KeyboardInterrupt:
                if not locations:
                    raise
                break
            location = conclude(plan, answer, incumbent, config, count or None, started, inputs)
            is_compared = has_today or 0 < len(given.already_open) < location.p
            change = Change(plan, *alone, given.sites, before, has_today) if is_compared else None
            seconds = location.compile_seconds + building * (not locations)
            locations[count] = replace(location, compile_seconds=seconds, _change=change)
            if answer.interrupted:
                break
        return CostCurve(locations, failures) if self.is_curve else locations[counts[0]]

    def _solve(
        self, count: int | None, config: SearchConfig, budget: Budget, incumbent: Incumbent
    ) -> tuple[Plan, Answer]:
        given = self.instance
        goal = self.goal
        problem = given.problem(count, given.already_open, goal)
        if obstacle := obstacle_of_loads(given, problem):
            raise refuse(obstacle, given, problem, goal, config, budget)
        moves = goal.anywhere and problem.p != 0 and len(problem.candidates) > 0
        on_sites = replace(budget.fraction(SITES_TIME), runs_to_deadline=False) if moves else budget
        answer = solve_for(goal, problem, config, on_sites, incumbent)
        if answer.cost == np.inf:
            raise no_answer(given, problem, goal, answer, config, budget)
        if not moves:
            return plan_of(given, goal, given.already_open, answer), answer
        incumbent.bound = 0.0  # it held only on the sites
        placed = FreePlacement(problem, answer, config, budget, incumbent).solve()
        return plan_of_places(given, goal, given.already_open, placed), placed.answer

    def _alone(self, sites: np.ndarray, config: SearchConfig, budget: Budget) -> Bounded:
        """How things stand with only these `sites`, within their capacities and the supply."""
        goal = replace(self.goal, share=None, max_distance=np.inf, anywhere=False, budget=np.inf)
        given = replace(self.instance, sites=replace(self.instance.sites, min_loads=None, groups=None))
        return serve_from(given, goal, sites, config, budget.fraction(OPEN_SITES_TIME))


def _with_sites_at_customers(instance: Instance, are_sites_alike: bool) -> Instance:
    """For free placement to start from, where too few are listed. They are like the listed ones that are not open."""
    sites = instance.sites
    customers = instance.customers
    assert isinstance(instance.distances, Coordinates)
    models = np.delete(np.arange(len(sites.ids)), instance.already_open)
    if not (len(models) or are_sites_alike):
        raise InputError(
            "All sites are open, so none shows what a new center would hold or cost. Give one number for all, or list "
            "one more site, with a new center's capacity and opening cost."
        )
    like = sites.take(np.full(len(customers.ids), models[0] if len(models) else 0))
    further = replace(like, ids=[f"at {name}" for name in customers.ids], places=customers.places, labels=None)
    return instance.with_further_sites(further, instance.distances.customers, None)


def _check_alike(instance: Instance, already_open: np.ndarray) -> None:
    sites = instance.sites
    if sites.unit_costs is not None and np.ptp(sites.unit_costs):
        raise InputError(
            "--anywhere puts centers off the sites, where no site's own unit cost holds. Give one number for all."
        )
    for what, amounts in (("capacity", sites.capacities), ("opening cost", sites.opening_costs)):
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
    values = parse_values(p) if isinstance(p, str) else listed("p", p) if is_curve else [p]
    if not values:
        raise InputError("p must hold at least one number of centers.")
    return sorted({check_integer("p", value, 1) for value in values}), is_curve
