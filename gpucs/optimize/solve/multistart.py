"""Multistart with a growing budget: rounds of independent runs, until there is evidence for the best answer.

Where there are descents, they come first, and the runs are for the problems that they leave unsettled.

It is a state and a step. The state's `phase` is the function that takes the next step, and returns the phase after it.
A phase that evaluates never reads the incumbents first, and changes the state only after its last evaluation. So where
values have to be waited for, the step can be broken off, and taken again once they are known.

It works on a batch of problems. What happens to one depends on no other, but for the sizes of the constraints that all
share, which are measured in the first one's box.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpucs.engine.batch.domain import FIRST
from gpucs.engine.batch.equalities import measure
from gpucs.engine.batch.runs import RunSpec
from gpucs.engine.journal import TimeUp
from gpucs.engine.scores import WORST_FEASIBLE, stretch
from gpucs.optimize.solve.bfgs import Bfgs
from gpucs.optimize.solve.constrained_polish import ConstrainedPolish
from gpucs.optimize.solve.descents import FIRST_STARTS, DescentRounds
from gpucs.optimize.solve.evaluator import Runs, Stop
from gpucs.optimize.solve.evidence import Evidence, Round
from gpucs.optimize.solve.planning import Planner
from gpucs.optimize.solve.polish import Polish

NextStep = Callable[["Multistart"], Any] | None  # None once it has ended


class RunGroup(NamedTuple):
    """Problems whose runs advance together."""

    rows: np.ndarray
    spec: RunSpec
    starts: np.ndarray  # [n, k, D]


class Incumbents(NamedTuple):
    rows: np.ndarray
    x: np.ndarray
    scores: np.ndarray


class Multistart:
    """The state. `starts` are [problems, k, D]. One that `may_be_void` ends if a round finds only a constant."""

    sample: np.ndarray  # [n, k]: the scores of the first populations of the `runs`
    polish: Polish  # the one under way
    tested: Incumbents  # as they were before the step that tests them

    def __init__(
        self,
        planner: Planner,
        starts: np.ndarray,
        descents: DescentRounds | None = None,
        may_be_void: np.ndarray | None = None,
    ) -> None:
        self.descents = descents
        self.may_be_void = np.zeros(len(starts), bool) if may_be_void is None else may_be_void
        self.after_runs: NextStep = collect_runs
        self.planner = planner
        self.evaluator = planner.evaluator
        self.evidence = Evidence(planner)
        self.starts = starts
        self.phase: NextStep = begin
        self.rows = np.arange(len(starts))  # the problems that are still searched
        self.groups: list[RunGroup] = []  # that the round has left. The first may have its `runs` under way
        self.runs: Runs | None = None
        self.gradients = np.zeros_like(self.evaluator.best_x)  # at the incumbents

    def incumbents(self, rows: np.ndarray) -> Incumbents:
        return Incumbents(rows, self.evaluator.best_x[rows], self.evaluator.best_score[rows])


@np.errstate(all="ignore")
def step(state: Multistart) -> None:
    assert state.phase
    state.phase = state.phase(state)


def run(state: Multistart, *between_steps: Callable[[Multistart], None]) -> None:
    try:
        while state.phase:
            for watch in between_steps:
                watch(state)
            step(state)
    except (Stop, TimeUp, KeyboardInterrupt):
        if state.runs:
            with np.errstate(all="ignore"):
                state.evaluator.break_off(state.runs)
        raise


def begin(state: Multistart) -> NextStep:
    evaluator = state.evaluator
    measure(evaluator.constraints, evaluator.domain, evaluator.settings.seed, evaluator.constraint_values)
    if state.starts.shape[1] > 0:  # the best come first, since a population may have no room for all
        order = evaluator.evaluate(state.rows, state.starts).scores.argsort(1, kind="stable")
        state.starts = np.take_along_axis(state.starts, order[..., None], 1)
    return descend if state.descents else plan_round


def _adopt(state: Multistart, descents: DescentRounds, before: np.ndarray, rows: np.ndarray) -> None:
    """`before` are the descents' evaluations that the evaluator has counted."""
    state.evaluator.adopt(rows, descents.points(rows), descents.values[rows], (descents.nfev - before)[rows])


def descend(state: Multistart) -> NextStep:
    descents = state.descents
    assert descents
    if descents.is_open.any():
        before = descents.nfev.copy()
        rows = descents.step(state.starts)
        _adopt(state, descents, before, rows)
        return descend
    params = state.planner.params
    settings = state.evaluator.settings
    searcher = descents.searcher
    is_doubted = searcher.may_jump or (params.doubts_fits if searcher.has_matrix else params.doubts_descents)
    rows = np.flatnonzero(descents.is_settled & (descents.is_suspect | is_doubted))
    rows = rows[~descents.is_perfect(rows)]
    spec = RunSpec(settings.algorithm, settings.dim, params.challengers, state.planner.first_budget, settings.seed)
    cost = spec.runs * spec.budget + descents.most_evaluations(spec.runs + FIRST_STARTS + 1)
    has_room = descents.nfev[rows] + cost <= descents.limit
    descents.is_settled[rows[~has_room]] = False
    if not has_room.any():
        return end_descents
    _add_groups(state, rows[has_room], spec, state.starts[:, :0])
    state.after_runs = collect_challengers
    return start_runs


def collect_challengers(state: Multistart) -> NextStep:
    """Runs can cross a plateau or a jump, beyond which no descent has started."""
    descents = state.descents
    assert descents and state.runs
    rows = state.runs.rows
    before = descents.nfev.copy()
    descents.try_scales(rows)
    ends = descents.try_points(rows, state.evaluator.best_points(state.runs))
    _adopt(state, descents, before, rows)
    if state.planner.params.doubts_descents:
        descents.is_settled[rows] &= ends.values.max(0) <= descents.values[rows] + descents.margins(
            rows, descents.values[rows]
        )
    state.runs = None
    state.groups.pop(0)
    return start_runs if state.groups else end_descents


def end_descents(state: Multistart) -> NextStep:
    descents = state.descents
    assert descents
    evaluator = state.evaluator
    evidence = state.evidence
    evidence.tolerance.scales[:] = np.where(descents.scales > 0, descents.scales, 1)
    evidence.add_descents(descents.values, descents.hits)
    descents.is_settled &= evidence.has_value_of_descents(state.rows)
    evidence.is_converged[:] = descents.is_settled
    state.rows = np.setdiff1d(
        np.flatnonzero(~evidence.is_converged & ~descents.is_void), list(evaluator.objections)
    ).astype(int)
    middles = evaluator.domain.bounds.mean(2)  # for a problem that has had no descents
    best = np.where(np.isnan(evaluator.best_x), middles, evaluator.best_x)
    state.starts = np.concatenate([best[:, None], state.starts], 1)
    state.after_runs = collect_runs
    return plan_round if len(state.rows) else None


def _add_groups(state: Multistart, rows: np.ndarray, spec: RunSpec, starts: np.ndarray) -> None:
    size = state.evaluator.problems_at_once(spec)
    state.groups += [RunGroup(part, spec, starts[part]) for part in np.split(rows, range(size, len(rows), size))]


def plan_round(state: Multistart) -> NextStep:
    evaluator = state.evaluator
    settings = evaluator.settings
    round_index = len(state.evidence.rounds)
    runs, budgets = state.planner.plan(round_index, state.rows)
    state.rows = state.rows[budgets > 0]
    budgets = budgets[budgets > 0]
    if not len(state.rows):
        return None
    starts = state.starts
    if round_index > 0:  # a lone run goes on from the best point, and independent ones start afresh
        starts = starts[:, :0] if state.planner.is_split else evaluator.best_x[:, None]
    seed = int(np.random.default_rng([settings.seed, round_index]).integers(2**48))
    for budget in np.unique(budgets).tolist():
        spec = RunSpec(settings.algorithm, settings.dim, runs, budget, seed)
        _add_groups(state, state.rows[budgets == budget], spec, starts)
    shape = len(evaluator.nfev), runs
    state.evidence.rounds.append(Round(np.full((*shape, settings.dim), np.nan), np.full(shape, np.nan)))
    return start_runs


def start_runs(state: Multistart) -> NextStep:
    state.runs = runs = state.evaluator.start_runs(*state.groups[0])
    state.evaluator.count(runs)
    state.sample = state.evaluator.population_scores(runs)
    return advance_runs


def advance_runs(state: Multistart) -> NextStep:
    assert state.runs
    search = state.runs.search
    if search.finished:
        return state.after_runs
    search.advance(search.generations_per_call(is_timed=len(state.runs.rows) == 1))
    state.evaluator.count(state.runs)
    return advance_runs


def collect_runs(state: Multistart) -> NextStep:
    assert state.runs
    evaluator = state.evaluator
    rows = state.runs.rows
    x = evaluator.best_points(state.runs)
    scores = evaluator.evaluate(rows, x).scores
    if evaluator.constraints and evaluator.settings.polish and evaluator.settings.runs is None:
        ranks = scores.argsort(1, kind="stable").argsort(1)
        scores = np.where(ranks < state.planner.params.max_constrained_polishes, scores, np.nan)
    state.evidence.rounds[-1].x[rows] = x
    state.evidence.rounds[-1].scores[rows] = scores
    if len(state.evidence.rounds) == 1:
        state.evidence.add_sample(rows, state.sample)
    state.runs = None
    state.groups.pop(0)
    state.tested = state.incumbents(rows)
    return start_runs if state.groups else test_noise


def test_noise(state: Multistart) -> NextStep:
    """Only a function that is called can be noisy, and then there is one problem."""
    tolerance = state.evidence.tolerance
    _, x, scores = state.tested
    if tolerance.noise[0] == 0 and abs(scores[0]) < WORST_FEASIBLE:
        tolerance.noise[0] = state.evaluator.noise(x[0], scores[0], tolerance.scales[0])
    x, scores = state.evidence.rounds[-1]
    doubted = list(state.evaluator.objections)
    scores[doubted] = np.nan
    state.rows = np.setdiff1d(state.rows, doubted).astype(int)
    is_kept = ~np.isnan(scores)
    start_polish(state, np.nonzero(is_kept)[0], x[is_kept], scores[is_kept])
    return polish_runs if len(state.rows) else None


def start_polish(state: Multistart, rows: np.ndarray, x: np.ndarray, scores: np.ndarray) -> None:
    """From the points `x` [n, D] of the problems `rows` [n]."""
    polish = state.evaluator.settings.polish
    kind = ConstrainedPolish if callable(polish) or state.evaluator.constraints else Bfgs
    state.polish = kind(state.evaluator, state.evidence.tolerance, rows, x, scores)


def polish_next(state: Multistart, rows: np.ndarray) -> None:
    """The next steps polish a lone problem's incumbent. Then the search goes on with these `rows`: its own, or none."""
    start_polish(state, *state.incumbents(FIRST))
    state.evidence.is_converged[rows] = False
    state.rows = rows
    state.runs = None
    state.phase = polish_incumbents


def _keep_gradients(state: Multistart) -> None:
    polish = state.polish
    margins = state.evidence.tolerance.margins(polish.rows, polish.scores)
    is_best = polish.scores <= state.evaluator.best_score[polish.rows] + margins
    state.gradients[polish.rows[is_best]] = (polish.gradients * stretch(polish.scores)[:, None])[is_best]


def polish_runs(state: Multistart) -> NextStep:
    if len(state.polish.waiting):
        state.polish.step()
        return polish_runs
    _keep_gradients(state)
    x, scores = state.evidence.rounds[-1]
    is_kept = ~np.isnan(scores)
    x[is_kept] = state.polish.x
    is_independent = state.planner.is_split or len(state.evidence.rounds) == 1
    scores[is_kept] = state.polish.scores if is_independent else np.nan
    state.tested = state.incumbents(state.evidence.candidates(state.rows))
    is_void = state.may_be_void & (state.evidence.is_on_plateau | (state.evaluator.best_score == np.inf))
    state.rows = state.rows[~is_void[state.rows]]
    if len(state.tested.rows):
        return poll
    return plan_round if len(state.rows) else None


def poll(state: Multistart) -> NextStep:
    failed = state.evidence.poll(*state.tested)
    state.rows = state.rows[~state.evidence.is_converged[state.rows]]
    start_polish(state, *state.incumbents(failed))
    return polish_incumbents if len(state.rows) else None


def polish_incumbents(state: Multistart) -> NextStep:
    if len(state.polish.waiting):
        state.polish.step()
        return polish_incumbents
    _keep_gradients(state)
    return plan_round if len(state.rows) else None
