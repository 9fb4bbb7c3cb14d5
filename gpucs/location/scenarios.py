"""--each: one question, answered for each scenario, and each answer tried in the other scenarios."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpucs.errors import Infeasible
from gpucs.location.model.distances import Coordinates
from gpucs.location.model.goal import Goal
from gpucs.location.model.instance import Instance
from gpucs.location.model.problem import PROOF_TOLERANCE
from gpucs.location.output.comparison import ScenarioComparison
from gpucs.location.output.conclusion import improved
from gpucs.location.output.network import serve_from
from gpucs.location.output.plan import Bounded, Plan, site_identity
from gpucs.location.output.result import Location
from gpucs.location.question import Question
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig

OWN_TIME = 0.8  # of the limit, for the scenarios' own answers
CROSS_WORK = 0.3  # of the usual, for one network in one scenario


class Scenario(NamedTuple):
    question: Question
    config: SearchConfig


def compare_scenarios(
    column: str, scenarios: dict[str, Scenario], budget: Budget, inputs: list[Path], progress: bool
) -> ScenarioComparison:
    """An interruption keeps the answers so far."""
    locations, failures = _answers(column, scenarios, budget.fraction(OWN_TIME), inputs, progress)
    crossed = {network: dict.fromkeys(locations, Bounded(None, 0.0)) for network in locations}
    with contextlib.suppress(KeyboardInterrupt):
        for done, name in enumerate(locations):
            part = budget.fraction(1 / (len(locations) - done))
            for network, found in _networks_in(name, scenarios[name], locations, part).items():
                crossed[network][name] = found
    for name, location in locations.items():
        crossed[name][name] = Bounded(location._plan, location.cost)
    return ScenarioComparison(column, locations, failures, crossed)


def _answers(
    column: str, scenarios: dict[str, Scenario], budget: Budget, inputs: list[Path], progress: bool
) -> tuple[dict[str, Location], dict[str, str]]:
    locations: dict[str, Location] = {}
    failures = {}
    for done, (name, (question, config)) in enumerate(scenarios.items()):
        try:
            answer = question.answer(config, budget.fraction(1 / (len(scenarios) - done)), inputs, progress)
        except Infeasible as error:
            failures[name] = error
            continue
        except KeyboardInterrupt:
            if not locations:
                raise
            break
        assert isinstance(answer, Location)
        locations[name] = answer
        if answer._is_interrupted:
            break
    if not locations:
        name, first = next(iter(failures.items()))
        is_proven = all(each.proven for each in failures.values())
        raise Infeasible(f"No scenario has an answer. With {column} {name}: {first}", is_proven)
    unsolved = {name: "Interrupted before it was solved." for name in scenarios if name not in locations}
    return locations, unsolved | {name: str(error) for name, error in failures.items()}


def _networks_in(name: str, scenario: Scenario, locations: dict[str, Location], budget: Budget) -> dict[str, Bounded]:
    """Of the other scenarios. One that beats this scenario's own takes its place among the `locations`."""
    question, config = scenario
    own = locations[name]
    by_sites = {_identities(own._plan): Bounded(own._plan, own.cost)}
    found = {}
    for done, (network, location) in enumerate(locations.items()):
        if (key := _identities(location._plan)) not in by_sites:
            part = replace(budget.fraction(1 / (len(locations) - done)).afresh(), work=CROSS_WORK)
            by_sites[key] = _serve_with(location._plan, question.instance, question.goal, config, part)
        found[network] = by_sites[key]
    best = min((each.plan for each in found.values() if each.plan), key=lambda plan: plan.cost)
    if best.cost < own.cost * (1 - PROOF_TOLERANCE) and best.instance is question.instance:
        locations[name] = improved(own, best)
    return found


def _identities(plan: Plan) -> frozenset[tuple]:
    return frozenset(site_identity(plan.instance.sites, site) for site in plan.sites)


def _serve_with(network: Plan, given: Instance, goal: Goal, config: SearchConfig, budget: Budget) -> Bounded:
    """The centers of another scenario's `network` serve the `given` one."""
    theirs = network.instance
    position = {site_identity(given.sites, site): site for site in range(len(given.sites.ids))}
    sites = np.array([position.get(site_identity(theirs.sites, site), -1) for site in network.sites])
    if len(missing := network.sites[sites < 0]):
        # A center may stand at a customer of its own scenario alone. But a site that is off the list is not to be had.
        stands_anywhere = goal.anywhere or given.sites is given.customers
        if not (stands_anywhere and isinstance(theirs.distances, Coordinates)):
            return Bounded()
        if (given.plants and given.plants.ids) != (theirs.plants and theirs.plants.ids):
            return Bounded(None, 0.0)
        sites[sites < 0] = len(given.sites.ids) + np.arange(len(missing))
        inbound = None if theirs.inbound is None else theirs.inbound[:, missing]
        given = given.with_further_sites(theirs.sites.take(missing), theirs.distances.sites[missing], inbound)
    if not np.isin(given.already_open, sites).all():
        return Bounded()
    return serve_from(given, goal, np.sort(sites), config, budget)
