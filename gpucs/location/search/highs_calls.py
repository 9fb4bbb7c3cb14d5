"""Calling HiGHS within a budget."""

import math
import time
from collections.abc import Callable

from gpucs.location.proof.milp import Milp, Network, Outcome
from gpucs.location.search.budget import Budget

# HiGHS's work cannot be counted while it runs. With no time limit, its calls for one answer share so many seconds,
TOTAL_SECONDS = 40.0
MIN_SECONDS = 1.0  # and after those each gets this
WORK_PER_SECOND = 1e9  # that a call counts if it had to be stopped


def call_highs(
    model: Milp,
    budget: Budget,
    max_nodes: int | None,
    start: Network | None = None,
    report: Callable[[Outcome], object] | None = None,
    gap: float = 0.0,
) -> Outcome:
    """With no `max_nodes`, only the `budget`'s deadline stops it."""
    meter = budget.meter
    if max_nodes is not None and budget.deadline == math.inf:
        budget = budget.with_seconds(max(TOTAL_SECONDS - meter.highs_seconds, MIN_SECONDS))
    started = time.perf_counter()
    outcome = model.solve(budget.deadline, start, report, max_nodes, gap)
    seconds = time.perf_counter() - started
    meter.highs_seconds += seconds
    budget.spend(outcome.work if budget.seconds_left else WORK_PER_SECOND * seconds)
    return outcome
