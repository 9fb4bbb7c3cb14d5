"""Small problems of the kinds that engineers bring, with their published or constructed optima."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import cos, exp, pi, sin, sqrt
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares, rosen

Vector = np.ndarray


class Problem(NamedTuple):
    fun: Callable[[Vector], Any]
    bounds: list[Any]
    optimum: float  # NaN where none is published
    constraints: Any = ()
    integrality: Any = None


def at_most_zero(function: Callable[[Vector], Any]) -> NonlinearConstraint:
    return NonlinearConstraint(function, -np.inf, 0)


def fit(model: Callable[..., Vector], truth: list[float], bounds: list[tuple[float, float]], end: float) -> Problem:
    """Least squares on noisy data. The optimum comes from a descent that starts at the truth."""
    times = np.linspace(end / 60, end, 60)
    clean = model(times, *truth)
    data = clean + 0.02 * clean.std() * np.random.default_rng(0).normal(size=len(times))
    optimum = 2 * least_squares(lambda x: model(times, *x) - data, truth, xtol=1e-14, ftol=1e-14).cost
    return Problem(lambda x: ((model(times, *x) - data) ** 2).sum(), bounds, optimum)


def vessel(step: float, most: float, optimum: float) -> Problem:
    """The pressure vessel. Its two thicknesses are in units of `step`."""

    def cost(x: Vector) -> float:
        shell, head, radius, length = x * [step, step, 1, 1]
        return (
            0.6224 * shell * radius * length + 1.7781 * head * radius**2 + (3.1661 * length + 19.84 * radius) * shell**2
        )

    def limits(x: Vector) -> list[float]:
        shell, head, radius, length = x * [step, step, 1, 1]
        return [0.0193 * radius - shell, 0.00954 * radius - head, 1296000 - pi * radius**2 * (length + 4 / 3 * radius)]

    bounds = [(0.0625 / step, most)] * 2 + [(10.0, 200.0)] * 2
    return Problem(cost, bounds, optimum, at_most_zero(limits), None if step == 1 else [True, True, False, False])


def beam_limits(x: Vector) -> list[float]:
    weld, length, height, thickness = x
    primary = 6000 / (sqrt(2) * weld * length)
    arm = sqrt(length**2 + (weld + height) ** 2) / 2
    inertia = 2 * sqrt(2) * weld * length * (length**2 / 12 + (weld + height) ** 2 / 4)
    secondary = 6000 * (14 + length / 2) * arm / inertia
    shear = sqrt(primary**2 + primary * secondary * length / arm + secondary**2)
    buckling = 4.013 * 30e6 * height * thickness**3 / 6 / 196 * (1 - height / 28 * sqrt(30 / 48))
    bending = 504000 / (thickness * height**2)
    sag = 2.1952 / (height**3 * thickness)
    return [shear - 13600, bending - 30000, weld - thickness, sag - 0.25, 6000 - buckling]


def spring_limits(x: Vector) -> list[float]:
    wire, coil, turns = x
    shear = (4 * coil**2 - wire * coil) / (12566 * (coil - wire) * wire**3) + 1 / (5108 * wire**2)
    return [
        1 - coil**3 * turns / (71785 * wire**4),
        shear - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (wire + coil) / 1.5 - 1,
    ]


def g04_values(x: Vector) -> list[float]:
    a, b, c, d, e = x
    return [
        85.334407 + 0.0056858 * b * e + 0.0006262 * a * d - 0.0022053 * c * e,
        80.51249 + 0.0071317 * b * e + 0.0029955 * a * b + 0.0021813 * c**2,
        9.300961 + 0.0047026 * c * e + 0.0012547 * a * c + 0.0019085 * c * d,
    ]


def g09(x: Vector) -> float:
    a, b, c, d, e, f, g = x
    return (
        (a - 10) ** 2
        + 5 * (b - 12) ** 2
        + c**4
        + 3 * (d - 11) ** 2
        + 10 * e**6
        + 7 * f**2
        + g**4
        - 4 * f * g
        - 10 * f
        - 8 * g
    )


def g09_limits(x: Vector) -> list[float]:
    a, b, c, d, e, f, g = x
    return [
        2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e - 127,
        7 * a + 3 * b + 10 * c**2 + d - e - 282,
        23 * a + b**2 + 6 * f**2 - 8 * g - 196,
        4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g,
    ]


def g10_limits(x: Vector) -> list[float]:
    a, b, c, d, e, f, g, h = x
    linear = [0.0025 * (d + f) - 1, 0.0025 * (e + g - d) - 1, 0.01 * (h - e) - 1]
    return [
        *linear,
        833.33252 * d + 100 * a - a * f - 83333.333,
        1250 * (e - d) + b * (d - g),
        1250000 + c * (e - h) - 2500 * e,
    ]


def g01_limits(x: Vector) -> Vector:
    pairs = [2 * (x[i] + x[j]) + x[9 + i] + x[9 + j] - 10 for i, j in ((0, 1), (0, 2), (1, 2))]
    return np.r_[pairs, x[9:12] - 8 * x[:3], x[9:12] - 2 * x[3:9:2] - x[4:9:2]]


# The g problems are those of Michalewicz and Schoenauer (1996), which Lampinen (2002) solved with DE.
PROBLEMS = {
    "fit: two decays": fit(lambda t, a, b, c, d: a * exp(-b * t) + c * exp(-d * t), [3, 2, 1, 0.2], [(0, 10)] * 4, 10),
    "fit: damped wave": fit(
        lambda t, a, b, c, d: a * exp(-b * t) * cos(c * t + d),
        [2, 0.3, 4, 1],
        [(0, 10), (0, 3), (0, 15), (-pi, pi)],
        10,
    ),
    "fit: two peaks": fit(
        lambda t, a, b, c, d, e, f: a * exp(-(((t - b) / c) ** 2)) + d * exp(-(((t - e) / f) ** 2)),
        [2, 3, 0.6, 1, 6.5, 1.2],
        [(0, 5), (0, 10), (0.1, 3)] * 2,
        10,
    ),
    "fit: logistic": fit(
        lambda t, a, b, c: a / (1 + exp(-b * (t - c))), [800, 0.2, 30], [(1, 5000), (0, 2), (0, 100)], 60
    ),
    "Rosenbrock, D = 5": Problem(rosen, [(-5, 5)] * 5, 0),
    "Rastrigin, D = 3": Problem(lambda x: (x**2 + 10 - 10 * cos(2 * pi * x)).sum(), [(-4, 6)] * 3, 0),
    "pressure vessel": vessel(1, 6.1875, 5885.3328),
    "pressure vessel, integer": vessel(0.0625, 99, 6059.7143),
    "welded beam": Problem(
        lambda x: 1.10471 * x[0] ** 2 * x[1] + 0.04811 * x[2] * x[3] * (14 + x[1]),
        [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)],
        1.724852,
        at_most_zero(beam_limits),
    ),
    "spring": Problem(
        lambda x: (x[2] + 2) * x[1] * x[0] ** 2,
        [(0.05, 2), (0.25, 1.3), (2, 15)],
        0.01266523,
        at_most_zero(spring_limits),
    ),
    "g01": Problem(
        lambda x: 5 * (x[:4] - x[:4] ** 2).sum() - x[4:].sum(),
        [(0, 1)] * 9 + [(0, 100)] * 3 + [(0, 1)],
        -15,
        at_most_zero(g01_limits),
    ),
    "g04": Problem(
        lambda x: 5.3578547 * x[2] ** 2 + 0.8356891 * x[0] * x[4] + 37.293239 * x[0] - 40792.141,
        [(78, 102), (33, 45), (27, 45), (27, 45), (27, 45)],
        -30665.539,
        NonlinearConstraint(g04_values, [0, 90, 20], [92, 110, 25]),
    ),
    "g06": Problem(
        lambda x: (x[0] - 10) ** 3 + (x[1] - 20) ** 3,
        [(13, 100), (0, 100)],
        -6961.8139,
        at_most_zero(lambda x: [100 - ((x - 5) ** 2).sum(), ((x - [6, 5]) ** 2).sum() - 82.81]),
    ),
    "g08": Problem(
        lambda x: -(sin(2 * pi * x[0]) ** 3) * sin(2 * pi * x[1]) / (x[0] ** 3 * x.sum()),
        [(1e-3, 10)] * 2,
        -0.09582504,
        at_most_zero(lambda x: [x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2]),
    ),
    "g09": Problem(g09, [(-10, 10)] * 7, 680.63006, at_most_zero(g09_limits)),
    "g10": Problem(
        lambda x: x[:3].sum(),
        [(100, 1e4), (1000, 1e4), (1000, 1e4)] + [(10, 1000)] * 5,
        7049.248,
        at_most_zero(g10_limits),
    ),
    "g13, with equalities": Problem(
        lambda x: exp(x.prod()),
        [(-2.3, 2.3)] * 2 + [(-3.2, 3.2)] * 3,
        0.05394985,
        NonlinearConstraint(lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1], 0, 0),
    ),
    "gear train, integers": Problem(
        lambda x: (1 / 6.931 - x[0] * x[1] / (x[2] * x[3])) ** 2, [(12, 60)] * 4, 2.700857e-12, (), True
    ),
    "process synthesis, mixed": Problem(  # Kocis and Grossmann, 1988
        lambda x: 5 * (x[0] - 0.5) ** 2 - 0.7 * x[2] + 0.8,
        [(0.2, 1), (-2.22554, -1), (0, 1)],
        1.076543,
        [at_most_zero(lambda x: -exp(x[0] - 0.2) - x[1]), LinearConstraint([[0, 1, 1.1], [1, 0, -1.2]], ub=[-1, 0.2])],
        [False, False, True],
    ),
}
