"""The fits of `experiments/models.py` by other tools: SciPy's `curve_fit` in a loop, and Optimistix under `vmap`."""

import types
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import curve_fit

from experiments import models

IN_JAX = (
    "ivim t1_inversion t2 tofts_convolve flim_convolve flim_fft flim_erfc spot impedance dose_response".split()
)  # those whose code runs there as it is
MAX_STEPS = 100


def _real(values: Any, library: Any = np) -> Any:
    values = library.ravel(values)
    return library.concatenate([values.real, values.imag]) if values.dtype.kind == "c" else values


def by_curve_fit(name: str, own: tuple[np.ndarray, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Within the bounds, from the model's start. The parameters and their standard errors, or NaN where it fails."""
    model = models.MODELS[name]
    x, y = own if model.axis is None else (model.axis, *own)
    if model.axis is None:
        x = x[~np.isnan(y)]
        y = y[~np.isnan(y)]
    is_plain = y.ndim == 1 and y.dtype.kind == "f"
    function = model.function if is_plain else lambda x, *p: _real(model.function(x, *p))
    try:
        with warnings.catch_warnings(action="ignore"):
            found, cov = curve_fit(function, x, _real(y), model.start, bounds=np.transpose(model.bounds))
            return found, np.sqrt(np.diag(cov))
    except (RuntimeError, ValueError):
        return np.full((2, len(model.start)), np.nan)  # type: ignore[return-value]


def by_optimistix(name: str, data: tuple[np.ndarray, ...]) -> Callable[[], np.ndarray]:
    """One unbounded descent by Levenberg-Marquardt from the model's start, compiled for these data."""
    import jax
    import optimistix

    jax.config.update("jax_enable_x64", True)
    model = models.MODELS[name]
    in_jax = vars(models) | {"np": jax.numpy, "special": jax.scipy.special}
    for helper in (models.two_decays, model.function):
        in_jax[helper.__name__] = types.FunctionType(helper.__code__, in_jax)
    function = in_jax[model.function.__name__]
    start = np.array(model.start, float)

    def residuals(scaled: Any, own: tuple[Any, ...]) -> Any:
        x, y = own if model.axis is None else (model.axis, *own)
        is_there = y == y
        curve = function(jax.numpy.where(is_there, x, 1) if model.axis is None else x, *(scaled * scales))
        return _real(jax.numpy.where(is_there, curve - y, 0), jax.numpy)

    scales = np.where(start == 0, 1, abs(start))  # it damps all parameters alike
    solver = optimistix.LevenbergMarquardt(rtol=1e-6, atol=1e-8)

    def one(*own: Any) -> Any:
        found = optimistix.least_squares(residuals, solver, start / scales, own, max_steps=MAX_STEPS, throw=False)
        return found.value * scales

    compiled = jax.jit(jax.vmap(one)).lower(*data).compile()
    return lambda: np.asarray(compiled(*data))
