"""SciPy's special functions. Those that are no primitives are approximated to about 1e-14."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gpucs.compiler import refuse
from gpucs.compiler.functions.base import implement
from gpucs.compiler.functions.complex_numbers import COMPLEX
from gpucs.compiler.functions.ufuncs import COMPOSITES
from gpucs.compiler.ir import operations as ops
from gpucs.compiler.ir.graph import Node

STIRLING_FROM = 1000  # from here on, one term of the series is enough
CHEBYSHEV_DEGREE = 30
BESSEL_SPLIT = 8.0  # below it a Bessel function is a series in x, and above it one in 1 / x
FADDEEVA_TERMS = 40
LAMBERT_STEPS = 3  # of Halley's method
DIGAMMA_SHIFT = 10  # steps of the recurrence, after which the asymptotic series holds


@functools.cache
def _coefficients(function: Callable[[Any], Any]) -> list[float]:
    return np.polynomial.chebyshev.chebinterpolate(lambda t: function((t + 1) / 2), CHEBYSHEV_DEGREE).tolist()


def _chebyshev(function: Callable[[Any], Any], u: Node) -> Node:
    """The interpolant of SciPy's `function` for u from 0 to 1, by Clenshaw's recurrence."""
    first, *others = _coefficients(function)
    twice = 4 * u - 2
    following: Any = 0.0
    current: Any = 0.0
    for coefficient in reversed(others):
        current, following = twice * current + (coefficient - following), current
    return twice / 2 * current + (first - following)


def _bessel(function: np.ufunc, order: int, oscillates: bool) -> Callable[[Node], Node]:
    """Far out, one that oscillates is the real part of the Hankel function, whose scaled form does not."""

    def near(u: Any) -> Any:
        return function(BESSEL_SPLIT * u) / (BESSEL_SPLIT * u) ** order

    def far(u: Any) -> Any:
        x = BESSEL_SPLIT / u
        return (special.hankel1e(order, x) if oscillates else function(x)) * np.sqrt(x)

    def bessel(x: Node) -> Node:
        size = abs(x)
        inner = _chebyshev(near, size / BESSEL_SPLIT)
        outer = _chebyshev(far, BESSEL_SPLIT / size) / np.sqrt(size)
        outer = np.real(outer * np.exp(1j * size)) if oscillates else outer
        return np.where(size <= BESSEL_SPLIT, *((inner * x, outer * np.sign(x)) if order else (inner, outer)))

    return bessel


@functools.cache
def _weideman() -> tuple[float, list[float]]:
    """L and the polynomial of Weideman (1994), SIAM J. Numer. Anal. 31, 1497, with its highest power first."""
    scale = math.sqrt(FADDEEVA_TERMS / math.sqrt(2))
    angles = np.pi * np.arange(1 - 2 * FADDEEVA_TERMS, 2 * FADDEEVA_TERMS) / (2 * FADDEEVA_TERMS)
    t = scale * np.tan(angles / 2)
    cosines = np.cos(np.outer(np.arange(FADDEEVA_TERMS, 0, -1), angles))
    return scale, (cosines @ (np.exp(-t * t) * (scale**2 + t * t)) / (4 * FADDEEVA_TERMS)).tolist()


def _upper_faddeeva(minus_iz: Node) -> Node:
    """w(z) in the upper half plane, given -iz. For a real argument that is erfcx."""
    scale, (first, second, *others) = _weideman()
    inverse = 1 / (scale + minus_iz)
    ratio = 2 * scale * inverse - 1
    # The polynomial is divided by the real quadratic that has `ratio` as a root, which spares complex products.
    trace = 2 * np.real(ratio)
    size = np.real(ratio * np.conj(ratio))
    for coefficient in others:
        first, second = second + trace * first, coefficient - size * first
    return (2 * (first * ratio + second) * inverse + 1 / math.sqrt(math.pi)) * inverse


def _betaln(a: Node, b: Node) -> Node:
    """Two large log-gammas would cancel, so their difference comes from Stirling's series."""
    small = np.minimum(a, b)
    large = np.maximum(a, b)
    total = a + b
    by_series = small - (large - 0.5) * np.log1p(small / large) - small * np.log(total) + small / (12 * large * total)
    is_large = (large > STIRLING_FROM) & (large < np.inf) & (small > 0)
    return special.gammaln(small) + np.where(is_large, by_series, special.gammaln(large) - special.gammaln(total))


def _wofz(z: Node) -> Node:
    is_upper = np.imag(z) >= 0
    mirrored = _upper_faddeeva(-1j * np.where(is_upper, z, -z))
    gaussian = np.exp(-z * z)
    on_the_axis = ops.pair(np.real(gaussian), np.imag(mirrored))  # the series has lost this real part's digits
    return np.where(np.imag(z) == 0, on_the_axis, np.where(is_upper, mirrored, 2 * gaussian - mirrored))


def _voigt_profile(x: Node, sigma: Node, gamma: Node) -> Node:
    width = sigma * math.sqrt(2)
    ops.doubt((sigma < 0) | (gamma < 0) | ((sigma == 0) & (gamma == 0)), "gives voigt_profile no positive width")
    height = np.where(
        gamma == 0, np.exp(-((x / width) ** 2)), np.real(_upper_faddeeva(ops.pair(gamma / width, -x / width)))
    )
    return np.where(sigma == 0, gamma / math.pi / (x * x + gamma * gamma), height / (width * math.sqrt(math.pi)))


def _erfcx(x: Node) -> Node:
    mirrored = _upper_faddeeva(abs(x))
    return np.where(x >= 0, mirrored, 2 * np.exp(x * x) - mirrored)


def _log_ndtr(x: Node) -> Node:
    scaled = _upper_faddeeva(abs(x) / math.sqrt(2)) / 2
    return np.where(x < 0, np.log(scaled) - x * x / 2, np.log1p(-scaled * np.exp(-x * x / 2)))


def _digamma(x: Node) -> Node:
    y = np.where(x > 0, x, 1 - x)
    far = y + DIGAMMA_SHIFT
    terms = special.bernoulli(12)[12:0:-2] / np.arange(12, 0, -2)
    value = (
        np.log(far) - 0.5 / far - np.polyval(terms, far**-2) / far**2 - sum(1 / (y + k) for k in range(DIGAMMA_SHIFT))
    )
    reflected = np.where(
        x == np.floor(x), np.where(x == 0, -1 / x, np.nan), value - math.pi / np.tan(math.pi * (x - np.rint(x)))
    )
    return np.where(x > 0, value, reflected)


def _lambertw(z: Node, k: int = 0) -> Node:
    if k != 0 or z.dtype.kind == "c":
        refuse("uses lambertw off the real principal branch")
    z = z.astype(float)
    ops.doubt(z < -1 / math.e + 1e-6, "uses lambertw near or beyond its branch point")
    grown = np.log1p(z)
    root = np.sqrt(2 * (math.e * z + 1))
    w = np.where(z < -0.25, root * (1 - root / 3) - 1, grown * (1 - np.log1p(grown) / (2 + grown)))  # Winitzki's
    for _ in range(LAMBERT_STEPS):
        residual = w - z * np.exp(-w)
        w = w - residual / (w + 1 - (w + 2) * residual / (2 * w + 2))
    return np.where(z == np.inf, z, w).astype(complex)


def _in_float64(function: Callable[..., Node]) -> Callable[..., Node]:
    return lambda *operands: function(*(each.astype(float) for each in operands))


_SPECIAL: dict[str, Callable[..., Node]] = {
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "log_expit": lambda x: np.minimum(x, 0) - np.log1p(np.exp(-abs(x))),
    "logit": lambda p: np.log(p / (1 - p)),
    "ndtr": lambda x: special.erfc(-x / math.sqrt(2)) / 2,
    "log_ndtr": _log_ndtr,
    "erfcx": _erfcx,
    "voigt_profile": _voigt_profile,
    "xlogy": lambda x, y: np.where((x == 0) & ~np.isnan(y), 0, x * np.log(y)),
    "kl_div": lambda x, y: ops.primitive("divergence", x.dtype, x, y, np.log(np.where(x > 0, x / y, 1))),
    "xlog1py": lambda x, y: np.where((x == 0) & ~np.isnan(y), 0, x * np.log1p(y)),
    "exprel": lambda x: np.where(x == 0, 1, np.where(x == np.inf, x, np.expm1(x) / x)),
    "betaln": _betaln,
    "beta": lambda a, b: np.exp(special.betaln(a, b)) * _gamma_sign(a) * _gamma_sign(b) * _gamma_sign(a + b),
    "psi": _digamma,
    "i0e": _bessel(special.i0e, 0, oscillates=False),
    "i1e": _bessel(special.i1e, 1, oscillates=False),
    "i0": lambda x: special.i0e(x) * np.exp(abs(x)),
    "i1": lambda x: special.i1e(x) * np.exp(abs(x)),
    "j0": _bessel(special.j0, 0, oscillates=True),
    "j1": _bessel(special.j1, 1, oscillates=True),
}


def _gamma_sign(x: Node) -> Node:
    return np.where((x < 0) & (np.floor(x) % 2 == 1), -1, 1)


COMPOSITES.update({name: _in_float64(function) for name, function in _SPECIAL.items()})
COMPLEX["wofz"] = _wofz
implement({"lambertw": _lambertw}, "scipy.special")
implement({"i0": lambda x: special.i0(x)})
