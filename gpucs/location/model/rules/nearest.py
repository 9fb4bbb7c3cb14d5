"""The value nearest to a rule's own with which there is an answer."""

import math
from collections.abc import Callable

from gpucs.location.model.rules.rule import Rule, RuleTrial
from gpucs.location.model.solution import Solution

BISECTIONS = 8
DIGITS = 4  # of a value that is offered, or all before the point
NOISE = 1e-13  # of a value, which rounding to its safe side ignores


def rounded(value: float, is_upward: bool, min_decimals: int = 0) -> float:
    if not 0 < value < math.inf:
        return value
    decimals = max(DIGITS - 1 - math.floor(math.log10(value)), min_decimals)
    scaled = value * 10**decimals
    return (math.ceil(scaled * (1 - NOISE)) if is_upward else math.floor(scaled * (1 + NOISE))) / 10**decimals


def nearest_value(
    trial: RuleTrial,
    asked: float,
    rule_at: Callable[[float], Rule],
    reached: Callable[[Solution], float],
    best: Solution,
    is_upward: bool,
) -> tuple[float, Solution]:
    """By bisection between the `asked` value and the one that the `best` answer has `reached`.

    A value is offered only once the solver has found an answer with it, where there was time for that. `is_upward` says
    whether a larger value is looser. Returns an answer that keeps the value, too.
    """
    failed = asked
    value = rounded(reached(best), is_upward)
    confirmed = None
    for _ in range(BISECTIONS):
        middle = rounded((failed + value) / 2, is_upward)
        if middle == value:
            break
        if found := trial.keeping(rule_at(middle)):
            best = found
            confirmed = middle
            value = rounded(reached(found), is_upward)
        else:
            failed = middle
    if confirmed is not None and confirmed != value and not trial.keeping(rule_at(value)):
        return confirmed, best
    return value, best
