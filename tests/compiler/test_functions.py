"""Each library function that is inlined, beside the library's own."""

import cmath
import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, interpolate, signal, special, stats

from experiments.models import MODELS
from gpucs.compiler import Unsuitable
from gpucs.compiler.functions.distributions import DISTRIBUTIONS
from tests.compiler.helpers import assert_inlines, code_of, inlined, outputs_of, own_values, some_points

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore::RuntimeWarning")]
T = np.linspace(-2, 3, 7)
NAMES = {
    **{
        module.__name__.rpartition(".")[2]: module
        for module in (cmath, math, integrate, interpolate, signal, special, stats)
    },
    "np": np,
    "T": T,
    "M": some_points(3, 6),
    "WEIGHTS": np.random.default_rng(1).uniform(1, 2, 400),
    "COUNTS": np.array([3, 65000, 0, 17, 9, 1], np.uint16),
    "SERIES": pd.Series([1.0, np.nan, 3, -2, 0.5, 4]),
    "LINE": interpolate.interp1d(T, T**3, fill_value="extrapolate"),
    "CURVE": interpolate.interp1d(T, np.sin(T), "cubic", bounds_error=False, fill_value=(0, 1)),
    "SPLINE": interpolate.CubicSpline(T, np.cos(T)),
    "PRIOR": stats.gamma(3, loc=-4, scale=2),
}
# x is [6], X is [2, 3], and z is complex [3].
EXPRESSIONS = {
    "shapes": """np.tile(x, 2); np.repeat(X, 2, 1); np.delete(x, 1); np.insert(x, 2, x[:2]); np.pad(X, 1);
        np.pad(x, 2, "edge"); np.tril(X); np.diag(x); np.diag(X); np.append(X, x); np.vstack([X, x[:3]]);
        np.hstack([x, 1, x[0]]); np.column_stack([x, x * x]); np.dstack([X, X]); np.stack([x, -x], 1); np.c_[x, x];
        np.r_[0, x]; X.T.ravel(); X.reshape(3, 2, order="F"); np.meshgrid(x, x[:2])[1]; np.split(x, 3)[1];
        np.flip(X, 0); np.full_like(x, x[0]); np.linspace(x[0], x[1], 4); np.linspace(0, x[:2], 3, endpoint=False);
        np.logspace(0, x[0], 3); X[[1, 0], :, None]; np.take(X, [2, 0], 1);
        np.outer(x, x).reshape(2, 3, 6)[[0, 1], :, [4, 2]]; X[:, np.argsort(x[:3])];
        np.take_along_axis(X, np.argsort(X, 0), 0); x[T[1:] > 0]; np.array([[x[0], 1], [2, x[1]]]); X.flatten()""",
    "reductions": """X.sum(0); X.prod(1); X.max(1, keepdims=True); X.mean(); X.var(0, ddof=1); np.std(x); np.ptp(x);
        X.cumsum(0); np.cumprod(X); np.maximum.accumulate(x); np.add.reduce(X); X.argmax(1); np.argmin(X);
        np.median(x); np.sort(X, 0); np.percentile(x, [10, 75]); np.quantile(X, 0.3, 1);
        np.average(X, 1, [1, 2, 3]); np.count_nonzero(x > 0); np.nansum(np.log(x)); np.nanmean(np.log(X), 0);
        np.nanvar(np.log(x)); np.nanmax(np.log(X), 0); (X > 0).all(1); np.linalg.norm(X); np.linalg.norm(x, 3);
        np.linalg.norm(X, np.inf, 1); np.searchsorted(T, x); np.digitize(x, T); np.mean(x[x > 0]); x[x > 0].std();
        len(x[x > 0]); special.logsumexp(X, 1); special.softmax(x); (x > 0).cumsum()""",
    "algebra": """M @ x; x @ M.T; X @ X.T; X @ M; np.inner(X, X); np.einsum("ij,kj->ik", X, X); np.trace(X);
        np.diff(X, axis=0); np.diff(x, prepend=0); np.gradient(x, T[:6] ** 3); np.gradient(x, 0.5);
        integrate.trapezoid(X, x[:3]); np.polyval(x, T); np.round(x, 1); np.clip(x, x[0], 2);
        np.nan_to_num(np.log(x), True, 3.0); np.sinc(x); np.select([x > 1, x > 0], [x, -x], 7);
        np.isclose(x, 1, atol=1); np.multiply.outer(x, T); np.heaviside(x, 0.5); np.copysign(x, x[0]);
        np.logaddexp(x, 1); np.cbrt(x); np.sign(x); np.modf(x)[0]; x**-2; abs(x) ** -0.5; x**7""",
    "signals": """np.convolve(x, T); np.convolve(T, x[:4], "same"); np.convolve(x[:3], x, "valid");
        np.correlate(x, x[:2], "full"); np.correlate(x[:2], x, "same"); signal.fftconvolve(x[:4], T, "same");
        signal.lfilter(x[:2], [2, x[2], 0.1], T); signal.lfilter([1, 2], 1, x); np.fft.fft(x); np.fft.rfft(x, 8);
        np.fft.irfft(z); np.fft.ifft(z, norm="ortho"); integrate.cumulative_trapezoid(x, T[1:], initial=0);
        integrate.cumulative_trapezoid(X, dx=x[0], axis=0); np.interp(x, T, T**2, left=5);
        np.interp(T, np.sort(x), x); LINE(x); CURVE(x); SPLINE(x); PRIOR.pdf(x);
        interpolate.interp1d(x, x * x, bounds_error=False, fill_value=9)(T);
        interpolate.PchipInterpolator(T, T**2)(x); stats.norm(x[0], 2).logpdf(T)""",
    "complex": """z * z[0]; z / z[::-1]; 1 / z; z**2; z ** x[0]; 2**z; np.exp(z); np.log(z); np.sqrt(z); np.sin(z);
        np.cos(z); np.tan(z); np.tanh(z); np.sinh(z); np.cosh(z); np.angle(z); abs(z); z.conj(); z.sum(); z.prod();
        z.cumsum(); z.var(); np.vdot(z, z[::-1]); M.T @ z; z @ (1j * M); np.where(x[:3] > 0, z, 1);
        np.linalg.norm(z); complex(x[0], x[1]) ** 3; cmath.exp(z[0]); special.wofz(z)""",
    "integers": """COUNTS + x; (COUNTS * np.uint16(2))[np.argmax(x)]; COUNTS.sum() * x; x.astype(int) // 2;
        x.astype(np.int8) * 100; np.fmod(x.astype(int), -2); x.astype(int).sum(); (x > 0) + (x > 1);
        np.abs(x.astype(int)) ** 3; x.astype(np.int32) / 3""",
    "pandas": """(SERIES * x).sum(); (SERIES + x[0]).mean(); np.std(SERIES * x); (SERIES * x).std();
        np.exp(SERIES * x).max(); np.nan_to_num((SERIES - x).values); SERIES.iloc[int(abs(x[0])) * 2];
        (SERIES > x).sum(); (x[0] * SERIES).abs().min()""",
}


def weighted(source):
    """A function whose value depends on every number of the expression, and on its place."""
    total = (
        "(lambda y: np.nansum(np.arctan(np.r_[np.real(y), np.imag(y)]) * WEIGHTS[: 2 * len(y)]) + np.isnan(y).sum())"
    )
    return f"{total}(np.ravel({source}) * 1.0)"


@pytest.mark.parametrize("group", EXPRESSIONS)
def test_functions(group):
    sources = [each.strip() for each in EXPRESSIONS[group].split(";")]
    # One build for them all: a further coordinate picks the expression.
    lines = [f"    if pick == {pick}: return {weighted(source)}" for pick, source in enumerate(sources)]
    head = ["def function(both):", "    pick, x = both[0], both[1:]", "    X, z = x.reshape(2, 3), x[:3] + 1j * x[3:]"]
    exec("\n".join([*head, *lines, "    return 0.0"]), names := dict(NAMES))
    objective = inlined(names["function"], 7)
    for pick, source in enumerate(sources):
        points = np.c_[np.full(20, pick), some_points(20, 6)]
        expected = own_values(names["function"], points)
        assert np.isfinite(expected).all(), source
        np.testing.assert_allclose(objective.tapped(points).values, expected, 1e-10, 1e-10, err_msg=source)


def test_special_functions_over_their_whole_range():
    ufuncs = [
        getattr(special, name) for name in "expit log_expit ndtr log_ndtr erfcx exprel psi i0e i1e i0 i1 j0 j1".split()
    ]
    sizes = np.r_[0, 8, 10 ** np.linspace(-12, 2.8, 400)]
    points = np.r_[sizes, -sizes[1:]][:, None]
    for ufunc, found in zip(ufuncs, outputs_of(lambda x: [each(x[0]) for each in ufuncs], points).T, strict=True):
        has_roots = ufunc in (special.j0, special.j1, special.psi)
        np.testing.assert_allclose(
            found, ufunc(points[:, 0]), 1e-11, 1e-13 if has_roots else 1e-300, err_msg=ufunc.__name__
        )


def test_lambertw_and_the_voigt_profile():
    arguments = np.r_[-0.3678, np.linspace(-0.36, 3, 100), 10 ** np.linspace(-300, 300, 200)][:, None]
    assert_inlines(lambda x: special.lambertw(x[0]).real / x[0], arguments, 1e-12)
    points = np.c_[some_points(300, 1, 30), 10 ** some_points(300, 2, 2)]
    points[:20, 1] = points[20:40, 2] = 0
    assert_inlines(lambda x: special.voigt_profile(*x) ** 0.1, points)


@pytest.mark.slow
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_distributions(name):
    own = DISTRIBUTIONS[name]
    real = getattr(stats, name)
    methods = ["pmf", "logpmf"] if own.is_discrete else ["pdf", "logpdf", *["cdf", "sf"] * bool(own.tails)]
    count = real.numargs + (1 if own.is_discrete else 2)
    points = np.c_[np.arange(600) % len(methods), some_points(600, 1, 4), some_points(600, count, 1.5) + 1]
    points[:300] = points[:300].round()
    if own.shapes.endswith("p"):
        points[::3, 1 + real.numargs] = np.linspace(0, 1, 200)
    if own.is_discrete:
        points[:, -1] = points[:, -1].round()

    def function(x):
        for pick, method in enumerate(methods):
            if x[0] == pick:
                return np.nan_to_num(getattr(real, method)(*x[1:]), nan=-7, posinf=-8, neginf=-9)
        return 0.0

    assert len(np.unique(own_values(function, points).round(6))) > 4
    assert_inlines(function, points)


NOT_INLINED = {
    "sir_odeint": "odeint",
    "sir_solve_ivp": "solve_ivp",
    "diode_brentq": "brentq",
    "projected_decays": "lstsq",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_realistic_models(name):
    model = MODELS[name]
    data = [each[0] for each in model.make(1)[0]]
    points = np.random.default_rng(0).uniform(*np.transpose(model.bounds), (12, len(model.bounds)))
    if name in NOT_INLINED:
        with pytest.raises(Unsuitable, match=rf"uses {NOT_INLINED[name]}\b.* at line \d+ of models.py"):
            code_of(lambda x: model.loss(x, *data), len(model.bounds))
    else:
        assert_inlines(lambda x: model.loss(x, *data), points)
