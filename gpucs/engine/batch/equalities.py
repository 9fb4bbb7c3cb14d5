"""Equalities within a domain: their sizes, when they are met, and moving points onto them."""

from collections.abc import Callable

import numpy as np

from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.constraints import MEASURED_POINTS, ROUNDING, Constraints, excess

MAX_STEPS = 8
DIFFERENCE_STEP = 1e-7  # in the unit cube
AIM = 1e-3  # of an equality's tolerance
RANK_TOLERANCE = 1e-7
LEAST_SLOPE = 1e-150


def measure(constraints: Constraints, domain: Domain, seed: int, evaluate: Callable[..., np.ndarray]) -> None:
    """Takes the constraints' usual sizes in the first problem's box, unless they are known."""
    if constraints and not len(constraints.low):
        points = domain.sample(FIRST, MEASURED_POINTS, seed)[0]
        values = evaluate(points)
        if not constraints.sizes:  # the values came from workers
            constraints.evaluate(points[:1])
        constraints.measure(values, bool(domain.is_integer.any()))


def violations(
    points: np.ndarray, rows: np.ndarray, domain: Domain, constraints: Constraints, values: np.ndarray
) -> np.ndarray:
    """[n, k], from the constraints' `values` [n, k, m] at `points` [n, k, D] of the problems `rows` [n].

    An equality's tolerance allows for rounding anywhere in the box. Here only that at the point itself is excused.
    """
    beyond = excess(values, *constraints.strict_limits())
    if np.array_equal(constraints.tolerances, constraints.strict_tolerances):
        return beyond.sum(2)
    for index, place in np.argwhere(beyond.any(2) & (constraints.violation(values) == 0)):
        nudged = points[index, place] * (1 - ROUNDING * np.eye(domain.dim))
        nudged = domain.snapped(rows[[index]], nudged[None])[0]
        rounding = abs(constraints.evaluate(nudged) - values[index, place]).sum(0)
        beyond[index, place, beyond[index, place] <= rounding] = 0
    return beyond.sum(2)


def can_be_repaired(constraints: Constraints, domain: Domain) -> np.ndarray:
    """[m]: the equalities on which a real coordinate has an effect."""
    if not (constraints.is_equality.any() and domain.is_integer.any()):
        return constraints.is_equality
    points = domain.sample(FIRST, MEASURED_POINTS, 0)[0]
    with_other_reals = np.where(domain.is_integer, points, points[::-1])
    return constraints.is_equality & (constraints.evaluate(points) != constraints.evaluate(with_other_reals)).any(0)


def repaired(
    points: np.ndarray,
    rows: np.ndarray,
    domain: Domain,
    constraints: Constraints,
    evaluate: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """`points` [n, k, D] of the problems `rows` [n], on the equalities, which no random search would meet.

    Their real coordinates take Gauss-Newton steps of least norm. `evaluate` gives the constraints' values.
    """
    equal = constraints.is_equality
    if not equal.any():
        return points
    free = np.flatnonzero(~domain.is_integer)
    shape = points.shape
    rows = rows.repeat(shape[1])
    points = points.reshape(-1, domain.dim).copy()

    def residuals_at(some: np.ndarray) -> np.ndarray:
        values = evaluate(some.reshape(-1, domain.dim))[:, equal]
        return (values - constraints.low[equal]).reshape(*some.shape[:-1], -1)

    active = np.arange(len(points))
    residuals = residuals_at(points)
    for _ in range(MAX_STEPS if len(free) else 0):
        is_off = (abs(residuals) > AIM * constraints.strict_tolerances[equal]).any(1) & np.isfinite(residuals).all(1)
        if not is_off.any():
            break
        active = active[is_off]
        residuals = residuals[is_off]
        unit = domain.to_unit(rows[active], points[active, None])  # [n, 1, D]
        shares = unit[:, 0, free]
        steps = np.where(shares < 0.5, DIFFERENCE_STEP, -DIFFERENCE_STEP)[..., None]
        moved = residuals_at(domain.to_points(rows[active], unit + steps * np.eye(domain.dim)[free]))
        jacobians = np.nan_to_num((moved - residuals[:, None]) / steps, nan=0, posinf=0, neginf=0)
        moves = _least_norm(jacobians, residuals)
        if (is_held := ((shares <= 0) & (moves < 0)) | ((shares >= 1) & (moves > 0))).any():
            moves = _least_norm(np.where(is_held[..., None], 0, jacobians), residuals)
        unit[:, 0, free] = (shares + moves).clip(0, 1)
        can_move = moves.any(1)
        active = active[can_move]
        if not len(active):
            break
        points[active] = domain.to_points(rows[active], unit[can_move])[:, 0]
        residuals = residuals_at(points[active])
    return points.reshape(shape)


def _least_norm(jacobians: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """The shortest moves [n, free] that undo `residuals` [n, m], by `jacobians` [n, free, m]."""
    sizes = abs(jacobians).max(1)  # so that each equality's units do not matter
    sizes[sizes < LEAST_SLOPE] = np.inf  # no real coordinate can mend such a one
    inverses = np.linalg.pinv(jacobians / sizes[:, None], RANK_TOLERANCE)
    return -np.nan_to_num(((residuals / sizes)[:, None] @ inverses)[:, 0])
