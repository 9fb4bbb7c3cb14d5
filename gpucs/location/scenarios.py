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
from gpucs.location.output.plan import Bounded, Plan
from gpucs.location.output.result import Location
from gpucs.location.output.same_sites import has_no_list, positions_among
from gpucs.location.question import Question
from gpucs.location.search.budget import Budget
from gpucs.location.search.config import SearchConfig

OWN_TIME = 0.8  # of the limit, for the scenarios' own answers
CROSS_WORK = 0.3  # of the usual, for one network in one scenario
UNDECIDED = Bounded(None, 0.0)

Network = tuple[tuple[str, ...], bytes]  # its centers' ids and places


class Scenario(NamedTuple):
    question: Question
    config: SearchConfig


def compare_scenarios(
    column: str, scenarios: dict[str, Scenario], budget: Budget, inputs: list[Path], progress: bool
) -> ScenarioComparison:
    """An interruption keeps the answers so far."""
    locations, failures = _answers(column, scenarios, budget.fraction(OWN_TIME), inputs, progress)
    tried: dict[str, dict[Network, Bounded]] = {name: {} for name in locations}
    with contextlib.suppress(KeyboardInterrupt):
        networks = {_network(location._plan): location._plan for location in locations.values()}
        for done, name in enumerate(locations):
            part = budget.fraction(1 / (len(locations) - done))
            _try_networks(networks, scenarios[name], locations[name], tried[name], part)
    rows = {}  # the network that each scenario ends with
    for name, own in locations.items():
        rows[name] = _network(own._plan)
        tried[name][rows[name]] = Bounded(own._plan, own.cost)
        for network, (plan, _) in tried[name].items():
            is_listed = plan is not None and plan.instance is scenarios[name].question.instance
            if plan and is_listed and plan.cost < locations[name].cost * (1 - PROOF_TOLERANCE):
                locations[name] = improved(own, plan)
                rows[name] = network
    crossed = {name: {other: tried[other].get(rows[name], UNDECIDED) for other in locations} for name in locations}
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


def _network(plan: Plan) -> Network:
    centers = plan.instance.sites.take(plan.sites)
    return tuple(centers.ids), b"" if centers.places is None else centers.places.tobytes()


def _try_networks(
    networks: dict[Network, Plan], scenario: Scenario, own: Location, tried: dict[Network, Bounded], budget: Budget
) -> None:
    """Fills in `tried`, with all but the scenario's `own`."""
    question, config = scenario
    others = [network for network in networks if network != _network(own._plan)]
    for done, network in enumerate(others):
        part = replace(budget.fraction(1 / (len(others) - done)).afresh(), work=CROSS_WORK)
        tried[network] = _serve_with(networks[network], question.instance, question.goal, config, part)


def _serve_with(network: Plan, given: Instance, goal: Goal, config: SearchConfig, budget: Budget) -> Bounded:
    """The centers of another scenario's `network` serve the `given` one."""
    theirs = network.instance
    stands_anywhere = has_no_list(given, goal)
    sites = positions_among(given.sites, theirs.sites.take(network.sites), stands_anywhere)
    if len(missing := network.sites[sites < 0]):
        # A center may stand at a customer of its own scenario alone. But a site that is off the list is not to be had.
        if not (stands_anywhere and isinstance(theirs.distances, Coordinates)):
            return Bounded()
        if (given.plants and given.plants.ids) != (theirs.plants and theirs.plants.ids):
            return UNDECIDED
        sites[sites < 0] = len(given.sites.ids) + np.arange(len(missing))
        inbound = None if theirs.inbound is None else theirs.inbound[:, missing]
        given = given.with_further_sites(theirs.sites.take(missing), theirs.distances.sites[missing], inbound)
    if not np.isin(given.already_open, sites).all():
        return Bounded()
    return serve_from(given, goal, np.sort(sites), config, budget)
