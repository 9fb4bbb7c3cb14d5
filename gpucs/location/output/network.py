"""Solving a question again for comparison: on given centers, or without one site."""

import math
from dataclasses import replace

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import Problem
from gpucs.location.output.obstacles import obstacle_of_loads, obstacle_of_places
from gpucs.location.output.plan import Bounded, Plan, lower_bound_of, plan_of
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig
from gpucs.location.search.incumbent import Answer, Incumbent
from gpucs.location.search.objectives import solve_for
from gpucs.location.search.stages import find_answer

SAMPLE = 100  # of a center's customers, who choose its substitute
NEARBY = 20  # sites for each of them, where there are more than all these


def _problem(given: Instance, goal: Goal, p: int | None, already_open: np.ndarray) -> Problem | None:
    """None where a plain fact rules out every answer."""
    try:
        problem = given.problem(p, already_open, goal)
    except Infeasible:
        return None
    return None if obstacle_of_loads(given, problem) else problem


def _bounded(given: Instance, goal: Goal, already_open: np.ndarray, answer: Answer) -> Bounded:
    if answer.interrupted:
        raise KeyboardInterrupt
    if answer.cost == math.inf:
        return Bounded(None, answer.bound + given.constant_cost(already_open, goal))
    plan = plan_of(given, goal, already_open, answer)
    return Bounded(plan, lower_bound_of(plan, answer))


def serve_from(given: Instance, goal: Goal, sites: np.ndarray, config: SearchConfig, budget: Budget) -> Bounded:
    """The best that exactly these centers can do within the rules."""
    goal = replace(goal, anywhere=False)
    if goal.counts_centers:
        most = serve_from(given, replace(goal, share=None), sites, config, budget)
        if most.plan and all(rule.holds(most.plan.solution) for rule in given.rules(goal)):
            return Bounded(replace(most.plan, goal=goal), len(sites))
        is_decided = most.plan is not None and most.bound == most.plan.cost
        return Bounded(None, math.inf if is_decided or most.bound == math.inf else len(sites))
    if not (problem := _problem(given, goal, len(sites), sites)):
        return Bounded()
    if problem.rules:
        alone = replace(config, exact=False, runs=config.runs[:1])
        answer = solve_for(goal, problem, alone, replace(budget, runs_to_deadline=False), Incumbent.none(1))
        return _bounded(given, goal, sites, answer)
    plan = plan_of(given, goal, sites, Answer(sites[:0], problem.allocate(sites[:0]), 0.0))
    is_served = goal.objective == "cover" or plan.has_route.all()
    return Bounded(plan, plan.cost) if is_served and plan.distances.max() <= goal.max_distance else Bounded()


def best_without(plan: Plan, slot: int, p: int | None, config: SearchConfig, budget: Budget) -> Bounded:
    """The best network in which the `plan`'s center at this `slot` is no site."""
    goal = plan.goal
    site = plan.sites[slot]
    if len(plan.instance.sites.ids) <= (p or 1):
        return Bounded()
    given = plan.instance.without_site(site)
    if obstacle_of_places(given, goal) or not (problem := _problem(given, goal, p, given.already_open)):
        return Bounded()
    if goal.objective != "median" or not len(problem.candidates):
        return _bounded(given, goal, given.already_open, solve_for(goal, problem, config, budget, Incumbent.none(1)))
    others = np.delete(plan.sites, slot)
    start = _with_substitute(problem, others - (others > site), plan.customers[plan.slots == slot])
    return _bounded(given, goal, given.already_open, find_answer(problem, config, budget, start=start))


def _with_substitute(problem: Problem, others: np.ndarray, orphans: np.ndarray) -> Answer | None:
    """A start: the `others`, and the site that serves the `orphans` best. None if that breaks a rule."""
    centers = np.setdiff1d(others, problem.fixed)
    if not len(free := np.setdiff1d(problem.candidates, centers)):
        return None
    sample = orphans[:: len(orphans) // SAMPLE + 1]
    if len(sample) and len(free) > SAMPLE * NEARBY:
        free = free[np.unique(problem.distances.nearest(free, NEARBY, sample))]
    costs = problem.uncapped_costs(sample[:, None], free).sum(0) * len(orphans) / max(len(sample), 1)
    centers = np.sort(np.r_[centers, free[(costs + problem.opening[free]).argmin()]])
    allocation = problem.allocate(centers)
    cost = problem.cost(centers, allocation)
    return (
        Answer(centers, allocation, cost) if cost < problem.big_m and problem.keeps_rules(centers, allocation) else None
    )
