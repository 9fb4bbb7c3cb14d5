"""Realistic fits, written the way their users write them. All data are made up.

MODELS[name] has: loss(x, *own), bounds, start (what such a user gives curve_fit), and make(n, seed) -> (data, truth),
where data is a tuple of arrays for `gpucs.solve_many(loss, bounds, data)`. Most also have the function and the
axis for `gpucs.fit`. With no axis, each data set has its own, which comes first in the data.
"""

from collections import namedtuple

import numpy as np
from scipy import integrate, interpolate, optimize, signal, special, stats

Model = namedtuple("Model", "loss bounds start make function axis likelihood", defaults=(None, None, "gaussian"))
MODELS = {}


def squares(name, curve, axis, bounds, start, usual, noise, loss=None):
    """A curve_fit-style model `curve(axis, *parameters)`, with truths drawn from the ranges `usual`."""

    def make(n, seed=0):
        rng = np.random.default_rng(seed)
        truth = rng.uniform(*np.transpose(usual), (n, len(usual)))
        clean = np.array([curve(axis, *each) for each in truth])
        return (noise(clean, rng),), truth

    def sum_of_squares(x, measured):
        return np.sum(np.abs(curve(axis, *x) - measured) ** 2)

    likelihood = "poisson" if noise is counts else "gaussian"
    MODELS[name] = Model(loss or sum_of_squares, bounds, start, make, curve, axis, likelihood)


def gauss(sd):
    return lambda clean, rng: clean + rng.normal(0, sd, clean.shape)


def rice(sd):
    return lambda clean, rng: np.hypot(clean + rng.normal(0, sd, clean.shape), rng.normal(0, sd, clean.shape))


def counts(clean, rng):
    return rng.poisson(clean).astype(float)


def complex_gauss(sd):
    return lambda clean, rng: clean + sd * (rng.normal(size=clean.shape) + 1j * rng.normal(size=clean.shape))


# ---- MRI: diffusion with perfusion (IVIM), T1 from magnitude inversion recovery, T2
B = np.array([0, 2, 5, 10, 15, 25, 40, 60, 80, 110, 160, 240, 340, 450, 600, 750, 900, 1000.0])


def ivim(b, slow, share, fast, s0):
    return s0 * (share * np.exp(-b * fast) + (1 - share) * np.exp(-b * slow))


IVIM_BOX = [(0, 0.005), (0, 0.7), (0.005, 0.2), (0.7, 1.3)]
IVIM_USUAL = [(5e-4, 3e-3), (0.02, 0.4), (0.01, 0.1), (0.95, 1.05)]
squares("ivim", ivim, B, IVIM_BOX, [1e-3, 0.1, 0.01, 1], IVIM_USUAL, rice(1 / 30))


def rician_loss(x, measured, sd=1 / 30):
    expected = ivim(B, *x)
    z = measured * expected / sd**2
    return np.sum(expected**2 / (2 * sd**2) - np.log(special.i0e(z)) - z)


squares("ivim_rician", ivim, B, IVIM_BOX, [1e-3, 0.1, 0.01, 1], IVIM_USUAL, rice(1 / 30), rician_loss)


def recovery(ti, a, b, t1):
    return np.abs(a - b * np.exp(-ti / t1))


TI = np.array([100, 180, 260, 1100, 1180, 2100, 3100, 4100.0])
squares("t1_inversion", recovery, TI, [(0, 2000), (0, 4000), (50, 5000)], [400, 750, 1000],
        [(350, 450), (650, 850), (250, 1900)], gauss(8))  # fmt: skip


def echo(te, s0, t2):
    return s0 * np.exp(-te / t2)


squares("t2", echo, np.arange(1, 9) * 12.0, [(0, 5000), (1, 2000)], [1000, 80], [(500, 2000), (30, 300)], rice(20))

# ---- Contrast-enhanced MRI: the extended Tofts model, in four common spellings
MINUTES = np.arange(120) / 24
ARTERY = np.where(MINUTES > 0.3, 60 * (MINUTES - 0.3) * np.exp(-6 * (MINUTES - 0.3)) + 1 - np.exp(0.9 - 3 * MINUTES), 0)


def tofts_convolve(t, ktrans, ve, vp):
    response = ktrans * np.exp(-ktrans / ve * t)
    return vp * ARTERY + np.convolve(ARTERY, response)[: len(t)] * (t[1] - t[0])


def tofts_recursive(t, ktrans, ve, vp):
    step = t[1] - t[0]
    fading = np.exp(-ktrans / ve * step)
    tissue = np.zeros(len(t))
    for i in range(1, len(t)):
        tissue[i] = fading * tissue[i - 1] + step * (ARTERY[i] + fading * ARTERY[i - 1]) / 2
    return vp * ARTERY + ktrans * tissue


def tofts_cumulative(t, ktrans, ve, vp):
    rate = min(ktrans / ve, 50)
    total = integrate.cumulative_trapezoid(ARTERY * np.exp(rate * t), t, initial=0)
    return vp * ARTERY + ktrans * np.exp(-rate * t) * total


def tofts_delayed(t, ktrans, ve, vp, delay):
    artery = interpolate.interp1d(t, ARTERY, bounds_error=False, fill_value=0)(t - delay)
    lags = t[:, None] - t
    return vp * artery + ktrans * (t[1] - t[0]) * (np.exp(-ktrans / ve * np.maximum(lags, 0)) * (lags >= 0)) @ artery


TOFTS = [(1e-4, 5), (0.01, 1), (0, 1)], [0.6, 0.2, 0.01], [(0.03, 0.6), (0.1, 0.6), (0.01, 0.1)], gauss(0.02)
for each in (tofts_convolve, tofts_recursive, tofts_cumulative):
    squares(each.__name__, each, MINUTES, *TOFTS)
squares(
    "tofts_delayed", tofts_delayed, MINUTES, [*TOFTS[0], (0, 0.3)], [*TOFTS[1], 0.1], [*TOFTS[2], (0, 0.2)], TOFTS[3]
)

# ---- Fluorescence lifetime: two decays, convolved with the instrument's response
NS = np.arange(256) * 0.049
IRF = np.exp(-0.5 * ((NS - 1) / 0.12) ** 2)
IRF /= IRF.sum()


def two_decays(t, a1, tau1, a2, tau2):
    return a1 * np.exp(-t / tau1) + a2 * np.exp(-t / tau2)


def flim_convolve(t, a1, tau1, a2, tau2, dark):
    return np.convolve(IRF, two_decays(t, a1, tau1, a2, tau2))[: t.size] + dark


def flim_fft(t, a1, tau1, a2, tau2, dark):
    return np.fft.irfft(np.fft.rfft(IRF) * np.fft.rfft(two_decays(t, a1, tau1, a2, tau2)), t.size) + dark


def flim_erfc(t, a1, tau1, a2, tau2, dark):
    total = dark
    for height, tau in ((a1, tau1), (a2, tau2)):
        total = total + height / 2 * np.exp((1 - t) / tau + 0.0072 / tau**2) * special.erfc(
            (0.12 / tau - (t - 1) / 0.12) / 2**0.5
        )
    return total


def poisson_loss(curve, axis):
    def deviance(x, seen):
        expected = curve(axis, *x)
        return 2 * np.sum(expected - seen - special.xlogy(seen, expected) + special.xlogy(seen, seen))

    return deviance


FLIM = [(0, 1000), (0.1, 1), (0, 1000), (1, 6), (0.01, 20)], [100, 0.5, 100, 2.5, 1]
for each in (flim_convolve, flim_fft, flim_erfc):
    squares(
        each.__name__,
        each,
        NS,
        *FLIM,
        [(80, 300), (0.3, 0.6), (40, 150), (2, 3.5), (0.5, 3)],
        counts,
        poisson_loss(each, NS),
    )

# ---- Single-molecule spots: a 2D Gaussian with a Poisson likelihood
PIXELS = np.mgrid[:7, :7].astype(float)


def spot(grid, height, x0, y0, width, floor):
    y, x = grid
    return floor + height * np.exp(-((x - x0) ** 2 + (y - y0) ** 2) / (2 * width**2))


SPOT = [(1, 2000), (0, 6), (0, 6), (0.5, 3), (0.1, 100)], [300, 3, 3, 1.2, 10]
SPOT_USUAL = [(100, 600), (2.5, 3.5), (2.5, 3.5), (0.9, 1.4), (5, 20)]
squares("spot", spot, PIXELS, *SPOT, SPOT_USUAL, counts, poisson_loss(spot, PIXELS))
squares(
    "spot_logpmf",
    spot,
    PIXELS,
    *SPOT,
    SPOT_USUAL,
    counts,
    lambda x, seen: -stats.poisson.logpmf(seen, spot(PIXELS, *x)).sum(),
)

# ---- Spectra
OMEGA = 2 * np.pi * np.logspace(-2, 4, 60)


def two_arcs(w, r0, r1, q1, n1, r2, c2):
    return r0 + 1 / (1 / r1 + q1 * (1j * w) ** n1) + r2 / (1 + 1j * w * r2 * c2)


squares("impedance", two_arcs, OMEGA, [(1e-3, 1), (1e-3, 1), (1e-3, 10), (0.5, 1), (1e-3, 1), (1, 1e4)],
        [0.01, 0.01, 1, 0.9, 0.01, 100], [(0.01, 0.02), (0.005, 0.02), (0.1, 1), (0.7, 0.95), (0.01, 0.03), (30, 300)],
        complex_gauss(1e-4))  # fmt: skip


def voigt_line(x, area, centre, sigma, gamma):
    return area * special.voigt_profile(x - centre, sigma, gamma)


squares("voigt", voigt_line, np.linspace(-10, 10, 100), [(0, 50), (-8, 8), (0.05, 3), (0.05, 3)], [10, 0, 1, 1],
        [(5, 20), (-5, 5), (0.3, 1), (0.3, 1)], gauss(0.05))  # fmt: skip


# ---- Dose and response: groups of unequal sizes, padded with NaN as docs/fits.md advises
def hill(dose, slope, bottom, top, half):
    return bottom + (top - bottom) / (1 + (dose / half) ** slope)


def hill_loss(x, dose, response):
    return np.nansum((hill(dose, *x) - response) ** 2)


def make_plates(n, seed=0):
    rng = np.random.default_rng(seed)
    truth = np.c_[
        rng.uniform(0.6, 3, n), rng.uniform(0, 0.5, n), rng.uniform(0.9, 1.1, n), 10 ** rng.uniform(-9, -6, n)
    ]
    dose = np.full((n, 24), np.nan)
    for row, size in zip(dose, rng.integers(8, 25, n)):
        row[:size] = np.logspace(-10, -5, size)
    return (dose, hill(dose, *truth.T[..., None]) + rng.normal(0, 0.05, dose.shape)), truth


MODELS["dose_response"] = Model(
    hill_loss, [(0.1, 10), (-0.5, 1.5), (0, 2), (1e-12, 1e-3)], [1, 0, 1, 1e-7], make_plates, hill
)


# ---- Epidemics
def sir_rates(state, t, beta, gamma):
    susceptible, ill = state
    caught = beta * susceptible * ill
    return [-caught, caught - gamma * ill]


def sir_odeint(days, beta, gamma):
    return integrate.odeint(sir_rates, [0.996, 0.004], days, args=(beta, gamma))[:, 1]


def sir_solve_ivp(days, beta, gamma):
    return integrate.solve_ivp(lambda t, y: sir_rates(y, t, beta, gamma), days[[0, -1]], [0.996, 0.004], t_eval=days).y[
        1
    ]


def sir_rk4(days, beta, gamma, parts=4):
    state = np.array([0.996, 0.004])
    ill = [state[1]]
    h = (days[1] - days[0]) / parts
    for _ in days[1:]:
        for _ in range(parts):
            k1 = np.array(sir_rates(state, 0, beta, gamma))
            k2 = np.array(sir_rates(state + h / 2 * k1, 0, beta, gamma))
            k3 = np.array(sir_rates(state + h / 2 * k2, 0, beta, gamma))
            k4 = np.array(sir_rates(state + h * k3, 0, beta, gamma))
            state = state + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        ill.append(state[1])
    return np.array(ill)


for each in (sir_odeint, sir_solve_ivp, sir_rk4):
    squares(each.__name__, each, np.arange(30.0), [(0, 4), (0, 2)], [1, 0.5], [(0.8, 2), (0.2, 0.5)], gauss(0.01))


# ---- Rainfall and runoff: a loop over the days
def weather(days):
    rng = np.random.default_rng(1)
    return np.c_[rng.gamma(0.7, 9, days) * (rng.random(days) < 0.4), 2 + 1.6 * np.sin(np.arange(days) / 58.1)]


def buckets(forcing, capacity, shape, split, slow_rate, quick_rate):
    soil = slow = quick = 0.0
    flow = np.zeros(len(forcing))
    for day, (rain, demand) in enumerate(forcing):
        spill = rain * (soil / capacity) ** shape
        soil = soil + rain - spill
        if soil > capacity:
            spill += soil - capacity
            soil = capacity
        soil = max(soil - demand * soil / capacity, 0.0)
        quick = (1 - quick_rate) * quick + split * spill
        slow = (1 - slow_rate) * slow + (1 - split) * spill
        flow[day] = quick_rate * quick + slow_rate * slow
    return flow


RUNOFF = [(20, 500), (0.1, 5), (0.1, 0.99), (0.001, 0.1), (0.1, 0.99)], [200, 1, 0.5, 0.05, 0.5]
for years in (1, 5, 20):
    squares(f"runoff_{years}y", buckets, weather(365 * years), *RUNOFF,
            [(100, 300), (1, 3), (0.4, 0.8), (0.01, 0.05), (0.3, 0.7)], gauss(0.2))  # fmt: skip


def linear_store(rain, gain, kept):
    return signal.lfilter([gain * (1 - kept)], [1, -kept], rain)


squares(
    "runoff_lfilter",
    linear_store,
    weather(365)[:, 0],
    [(0, 1), (0, 0.999)],
    [0.5, 0.5],
    [(0.2, 0.7), (0.6, 0.95)],
    gauss(0.1),
)

# ---- Solar cells: one diode, whose equation is implicit in the current
VOLTS = np.linspace(-0.2, 0.59, 26)
THERMAL = 0.02638


def diode_lambert(v, light, dark, series, shunt, ideality):
    a = ideality * THERMAL
    both = series + shunt
    w = special.lambertw(
        series * shunt * dark / (a * both) * np.exp(shunt * (series * (light + dark) + v) / (a * both))
    )
    return (shunt * (light + dark) - v) / both - a / series * w.real


def diode_newton(v, light, dark, series, shunt, ideality):
    a = ideality * THERMAL
    currents = []
    for volts in v:
        i = light
        for _ in range(30):
            grown = dark * np.exp((volts + i * series) / a)
            step = (light + dark - grown - (volts + i * series) / shunt - i) / (grown * series / a + series / shunt + 1)
            i = i + step
            if abs(step) < 1e-9:
                break
        currents.append(i)
    return np.array(currents)


def diode_brentq(v, light, dark, series, shunt, ideality):
    def balance(i, volts):
        return light - dark * np.expm1((volts + i * series) / (ideality * THERMAL)) - (volts + i * series) / shunt - i

    return np.array([optimize.brentq(balance, -1e3, 5, (volts,)) for volts in v])


def diode_implicit_loss(x, amps):
    light, dark, series, shunt, ideality = x
    inner = VOLTS + amps * series
    return np.sqrt(np.mean((light - dark * (np.exp(inner / (ideality * THERMAL)) - 1) - inner / shunt - amps) ** 2))


DIODE = [(0, 1), (1e-12, 1e-6), (1e-3, 0.5), (1, 100), (1, 2)], [0.7, 1e-7, 0.05, 50, 1.5]
DIODE_USUAL = [(0.7, 0.8), (2e-7, 5e-7), (0.03, 0.04), (40, 70), (1.46, 1.52)]
for each in (diode_lambert, diode_newton, diode_brentq):
    squares(each.__name__, each, VOLTS, *DIODE, DIODE_USUAL, gauss(1e-3))
squares("diode_implicit", diode_lambert, VOLTS, *DIODE, DIODE_USUAL, gauss(1e-3), diode_implicit_loss)

# ---- Amplitudes solved for inside the loss (variable projection), and a likelihood from scipy.stats
T = np.linspace(0, 10, 50)


def projected_loss(x, measured):
    basis = np.exp(-T[:, None] / x)
    heights = np.linalg.lstsq(basis, measured, rcond=None)[0]
    return np.sum((basis @ heights - measured) ** 2)


squares("projected_decays", lambda t, a, b: two_decays(t, 1, a, 0.5, b), T, [(0.1, 1.5), (1.5, 20)], [1, 5],
        [(0.3, 1), (3, 8)], gauss(0.01), projected_loss)  # fmt: skip


def make_floods(n, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.uniform([-0.2, 20, 5], [0.2, 60, 15], (n, 3))
    return (stats.genextreme.rvs(*truth.T[..., None], size=(n, 60), random_state=rng),), truth


MODELS["flood_gev"] = Model(lambda x, peaks: -stats.genextreme.logpdf(peaks, *x).sum(),
                            [(-0.5, 0.5), (0, 200), (0.5, 60)], [0, 40, 10], make_floods)  # fmt: skip
