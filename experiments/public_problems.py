"""Problems from other people's packages, with their functions called as they are."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import NonlinearConstraint

from experiments.practical_problems import PROBLEMS, Problem, at_most_zero, fit

NIAPY_DIM = 6
BOX_CUT = 0.15  # of a NiaPy box, cut off its low end, so that no optimum is at the center
NO_FEASIBLE_POINT_KNOWN = 20  # the g problem

# The true parameters of lmfit's line shapes, with bounds as wide as someone would give who knows little.
AREA = 40.0, (1e-3, 1e5)
CENTER = 4.0, (0, 10)
WIDTH = 0.7, (1e-4, 1e2)
SHAPE = 1.6, (0.6, 50)
SKEW = 0.8, (-5, 5)
FRACTION = 0.3, (0, 1)
PHASE = 1.0, (0, 2 * math.pi)
LINE_SHAPES = {
    "gaussian": (AREA, CENTER, WIDTH),
    "lorentzian": (AREA, CENTER, WIDTH),
    "split_lorentzian": (AREA, CENTER, WIDTH, SHAPE),
    "voigt": (AREA, CENTER, WIDTH, WIDTH),
    "pvoigt": (AREA, CENTER, WIDTH, FRACTION),
    "moffat": (AREA, CENTER, WIDTH, SHAPE),
    "pearson4": (AREA, CENTER, WIDTH, SHAPE, SKEW),
    "pearson7": (AREA, CENTER, WIDTH, SHAPE),
    "breit_wigner": (AREA, CENTER, WIDTH, SKEW),
    "damped_oscillator": (AREA, CENTER, (0.1, (1e-4, 1e2))),
    "dho": (AREA, CENTER, WIDTH, WIDTH),
    "logistic": (AREA, CENTER, WIDTH),
    "lognormal": (AREA, SKEW, WIDTH),
    "students_t": (AREA, CENTER, WIDTH),
    "expgaussian": (AREA, CENTER, WIDTH, WIDTH),
    "doniach": (AREA, CENTER, WIDTH, FRACTION),
    "skewed_gaussian": (AREA, CENTER, WIDTH, SKEW),
    "fermi": (AREA, CENTER, WIDTH),
    "exponential": (AREA, WIDTH),
    "powerlaw": (AREA, SKEW),
    "sine": (AREA, CENTER, PHASE),
    "expsine": (AREA, CENTER, PHASE, FRACTION),
}


def lmfit_problems() -> dict[str, Problem]:
    from lmfit import lineshapes

    return {
        name: fit(getattr(lineshapes, name), [truth for truth, _ in own], [bounds for _, bounds in own], 10)
        for name, own in LINE_SHAPES.items()
    }


def niapy_problems() -> dict[str, Problem]:
    from niapy import problems

    found = {}
    for name in set(problems.__all__) - {"Problem"}:
        kind = getattr(problems, name)
        own = kind(**{"dimension": NIAPY_DIM} if "dimension" in inspect.signature(kind).parameters else {})
        low = own.lower + BOX_CUT * (own.upper - own.lower)
        found[name] = Problem(own._evaluate, list(zip(low, own.upper, strict=True)), math.nan)
    return dict(sorted(found.items()))


def _output(problem: Any, *keys: str) -> Callable[[np.ndarray], np.ndarray]:
    def function(x: np.ndarray) -> np.ndarray:
        out: dict[str, Any] = {}
        problem._evaluate(x[None], out)
        return np.concatenate([np.ravel(out[key]) for key in keys])

    return function


def pymoo_problems() -> dict[str, Problem]:
    """CEC 2006's g problems, but for those that are among our own."""
    from pymoo.problems import get_problem

    found = {}
    for number in range(1, 25):
        if number == NO_FEASIBLE_POINT_KNOWN or any(name.startswith(f"g{number:02d}") for name in PROBLEMS):
            continue
        own = get_problem(f"g{number}")
        lows = np.r_[np.full(own.n_ieq_constr, -np.inf), np.zeros(own.n_eq_constr)]
        limits = NonlinearConstraint(_output(own, *"G" * bool(own.n_ieq_constr), *"H" * bool(own.n_eq_constr)), lows, 0)
        bounds = list(zip(own.xl, own.xu, strict=True))
        found[f"g{number:02d}"] = Problem(_output(own, "F"), bounds, float(np.min(own.pareto_front())), limits)
    return found


def enoppy_problems() -> dict[str, Problem]:
    from enoppy.paper_based import ihaoavoa_2022, pdo_2022

    found = {}
    for module in (ihaoavoa_2022, pdo_2022):  # of two with one name, the later stays
        for name in (name for name in vars(module) if name.endswith("Problem")):
            own = getattr(module, name)()
            limits = at_most_zero(own.get_cons) if own.n_cons else ()
            if all(len(pair) == 2 for pair in own.bounds):  # one has a comma for a decimal point
                found[name.removesuffix("Problem")] = Problem(own.get_objs, list(own.bounds), math.nan, limits)
    return found


@functools.cache
def collections() -> dict[str, dict[str, Problem]]:
    return {
        "classic": PROBLEMS,
        "lmfit": lmfit_problems(),
        "NiaPy": niapy_problems(),
        "enoppy": enoppy_problems(),
        "pymoo": pymoo_problems(),
    }
