"""`fit` beside `curve_fit`, closed forms and simulation. Most tests share one model, and so one build."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from scipy.optimize import curve_fit

import gpucs
from gpucs.engine.batch.kernel_descender import KernelDescender
from gpucs.study.fit.job import FitJob

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("error::gpucs.Notice")]
T = np.linspace(0, 5, 20)
BOUNDS = ([0, 1e-3, -1], [50, 10, 10])  # those of the rate are searched half by their logarithm
P0 = [10, 1, 1]
BOTH_PATHS = pytest.mark.parametrize("compile", ["on", "off"])


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


def sample(count, noise=0.2):
    truths = np.random.default_rng(0).uniform([10, 0.5, 1], [30, 2, 3], (count, 3))
    return truths, np.random.default_rng(1).normal(decay(T, *truths.T[..., None]), noise)


TRUTHS, Y = sample(6)


def fit(ydata=Y, xdata=T, model=decay, **given):
    return gpucs.fit(model, xdata, ydata, **{"bounds": BOUNDS, "p0": P0} | given)


def assert_equals_curve_fit(result, index, x, y, **given):
    found, cov = curve_fit(decay, x, y, P0, **given)
    assert result.status[index] == "converged" and result.x[index] == pytest.approx(found, rel=1e-4)
    assert result.cov[index] == pytest.approx(cov, rel=1e-3)
    assert result.stderr[index] == pytest.approx(np.sqrt(np.diag(cov)), rel=1e-3)


@BOTH_PATHS
@pytest.mark.parametrize(
    "given",
    [
        {},
        {"sigma": 0.1 + T / 10},
        {"sigma": 0.1 + T / 10, "absolute_sigma": True},
        {"sigma": 0.04 * 0.6 ** abs(T[:, None] - T), "absolute_sigma": True},
    ],
)
def test_parameters_and_errors_equal_those_of_curve_fit(given, compile):
    result = fit(compile=compile, **given)
    assert result.path == {"on": "kernel", "off": "eager"}[compile] and result.dof.tolist() == [17] * 6
    for index, y in enumerate(Y):
        assert_equals_curve_fit(result, index, T, y, **given)


def test_one_data_set_with_a_guess_and_no_bounds():
    result = gpucs.fit(decay, list(T), list(Y[0] * 1e3), p0={"rate": 1, "height": 1e3, "floor": 0})
    assert result.x == pytest.approx(curve_fit(decay, T, Y[0], P0)[0] * [1e3, 1, 1e3], rel=1e-5)
    assert result.success and result.status == "converged" and result.params["rate"] == result.x[1]
    assert result.fun == pytest.approx(((decay(T, *result.x) - Y[0] * 1e3) ** 2).sum())
    assert "converged" in repr(pickle.loads(pickle.dumps(result))) and len(result.table) == 1


def test_of_equal_minima_the_one_by_the_guess_is_kept():
    y = np.sin(2 * T + 0.5) + np.random.default_rng(0).normal(0, 0.05, (8, 20))
    result = gpucs.fit(lambda t, phase: np.sin(2 * t + phase), T, y, p0=[13], bounds=(-40, 40))
    assert result.x == pytest.approx(0.5 + 4 * np.pi, abs=0.1)


def test_an_image_with_a_mask_in_any_type_and_order():
    image = np.asfortranarray((Y * 100).reshape(2, 3, 20).astype(np.uint16))
    mask = np.array([[True, False, True], [True, True, False]])
    starts = TRUTHS.reshape(2, 3, 3) * [100, 1, 100]
    starts[~mask] = np.nan
    result = fit(image, mask=mask, p0=starts, bounds={"rate": (1e-3, 10)})
    assert (result.status == np.where(mask, "converged", "no data")).all() and np.isnan(result.x[~mask]).all()
    assert result.params["rate"][1, 1] == pytest.approx(curve_fit(decay, T, image[1, 1], starts[1, 1])[0][1], rel=1e-5)
    assert result.table.loc[(1, 0), "floor_stderr"] == result.stderr[1, 0, 2] and not result.nfev[~mask].any()
    assert fit(image, mask=mask & False).message == "6 no data."


def test_a_table_keeps_its_index():
    table = fit(pd.DataFrame(Y, index=list("abcdef")), pd.Series(T)).table
    assert table.loc["c", "rate"] == fit().params["rate"][2]


@BOTH_PATHS
def test_missing_points_are_left_out(compile):
    rows = [np.ma.masked_array(y.copy(), np.arange(20) == 3) for y in Y[:3]]
    rows[0].data[3] = 9999
    rows[1][7] = np.nan
    rows[2][:] = np.nan
    result = fit(rows, np.where(np.arange(20) == 0, np.nan, T), compile=compile)
    assert_equals_curve_fit(result, 0, np.delete(T, [0, 3]), np.delete(Y[0], [0, 3]))
    assert_equals_curve_fit(result, 1, np.delete(T, [0, 3, 7]), np.delete(Y[1], [0, 3, 7]))
    assert (result.status[2], result.nfev[2], result.success[2]) == ("no data", 0, False)


@BOTH_PATHS
def test_groups_of_unequal_size(compile):
    lengths = [20, 9, 0, 14]
    xs, ys, sigmas = ([each[:length] for length in lengths] for each in (T, Y[0], 1 + T))
    result = fit(ys, xs, sigma=sigmas, compile=compile)
    assert result.status[2] == "no data"
    for index in (0, 1, 3):
        assert_equals_curve_fit(result, index, xs[index], ys[index], sigma=sigmas[index])


def test_a_model_never_takes_padding_for_points():
    xs = [T[:12], T]
    with pytest.warns(gpucs.Notice, match="groups differ in size"):
        result = gpucs.fit(lambda t, total: np.full(len(t), total / len(t)), xs, [np.ones(12), np.ones(20)], [1])
    assert result.x.ravel() == pytest.approx([12, 20])


def test_several_predictors_and_several_axes_of_points():
    grid = np.mgrid[:2, :3].astype(float)
    planes = np.array([[1, 2], [3, -1]])
    for x, y in ((grid, np.tensordot(planes, grid, 1)), (grid.reshape(2, 6), planes @ grid.reshape(2, 6))):
        result = gpucs.fit(lambda x, *p: p[0] * x[0] + p[1] * x[1], x, y, [1, 1], compile="off")
        assert result.x == pytest.approx(planes) and list(result.params) == ["p0", "p1"]


@BOTH_PATHS
def test_complex_data(compile):
    y = (2 + 1j * T) + np.random.default_rng(0).normal(0, 0.1, (20, 2)) @ [1, 1j]
    result = gpucs.fit(lambda t, a, b: a + 1j * b * t, T, y, [1, 1], compile=compile)
    assert result.x == pytest.approx([y.real.mean(), y.imag @ T / (T @ T)])
    assert result.stderr == pytest.approx(np.sqrt(result.fun / 38 / np.array([20, T @ T])), rel=1e-5)


@BOTH_PATHS
def test_counts_have_the_poisson_estimate_and_its_information(compile):
    counts = np.random.default_rng(0).poisson(0.8 * T).astype(float)  # the first has the mean 0
    counts[5] = np.nan
    there = ~np.isnan(counts)
    result = gpucs.fit(lambda t, a: a * t, T, counts, bounds=(0, 9), likelihood="poisson", compile=compile)
    slope = counts[there].sum() / T[there].sum()
    assert [*result.x, *result.stderr] == pytest.approx([slope, math.sqrt(slope / T[there].sum())], rel=1e-5)
    assert result.fun == pytest.approx(2 * special.kl_div(counts, slope * T)[there].sum())


@pytest.mark.parametrize("likelihood", ["gaussian", "poisson"])
def test_intervals_cover_the_truth_as_often_as_they_say(likelihood):
    truths, y = sample(4000)
    if likelihood == "poisson":
        y = np.random.default_rng(0).poisson(decay(T, *truths.T[..., None]))
    result = fit(y, likelihood=likelihood, bounds=([0, 1e-3, 0], [60, 10, 10]))
    reach = stats.t.ppf(0.975, 17 if likelihood == "gaussian" else np.inf)
    assert (abs(result.x - truths) < reach * result.stderr).mean(0) == pytest.approx([0.95] * 3, abs=0.015)


@BOTH_PATHS
def test_a_bound_and_a_fixed_parameter(compile):
    bounds = {"height": (0, 50), "rate": (1e-3, [10, 0.4]), "floor": (2, 2)}
    result = fit(Y[:2], bounds=bounds, p0=[10, 0.3, 2], compile=compile)
    found, cov = curve_fit(lambda t, height, rate: decay(t, height, rate, 2), T, Y[0], [10, 1])
    assert result.status.tolist() == ["converged", "at a bound"] and result.success.all() and result.x[1, 1] == 0.4
    assert result.x[0] == pytest.approx([*found, 2], rel=1e-4)
    assert result.cov[0] == pytest.approx(np.pad(cov, (0, 1)), rel=1e-3)


@BOTH_PATHS
def test_parameters_that_the_data_do_not_determine(compile):
    result = gpucs.fit(lambda t, a, b, c: a * b * t + c, T, Y[0], [-1, 1, 1], compile=compile)
    line = stats.linregress(T, Y[0])
    assert result.status == "not identifiable" and not result.success and np.isinf(result.stderr[:2]).all()
    assert [result.x[2], result.stderr[2]] == pytest.approx(
        [line.intercept, line.intercept_stderr * (18 / 17) ** 0.5], 1e-3
    )


def test_a_blank_pixel_costs_little():
    result = fit(np.r_[Y[:1], np.zeros((1, 20))], bounds=([0, 1e-3, 0], [50, 10, 10]))
    assert result.status[1] == "not identifiable" and result.fun[1] < 1e-15 and result.nfev[1] < result.nfev[0]


def recovery(t, a, b, t1):
    return np.abs(a - b * np.exp(-t / t1))


@pytest.mark.parametrize("given", [{}, {"p0": None}, {"dtype": "float32"}])
def test_a_model_with_wrong_minima_gets_the_starts_that_it_needs(given):
    waits = np.array([100, 180, 260, 1100, 1180, 2100, 3100, 4100.0])
    truths = np.random.default_rng(0).uniform([350, 650, 250], [450, 850, 1900], (1500, 3))
    noise = np.random.default_rng(1).normal(0, 8, (1500, 8))
    y = recovery(waits, *truths.T[..., None]) + noise
    result = gpucs.fit(
        recovery, waits, y, **{"p0": [400, 750, 1000], "bounds": ([0, 0, 50], [2000, 4000, 5000])} | given
    )
    # About two fits miss. Which ones depends on the data's last bits, and so on NumPy's version.
    assert np.mean(result.fun > (noise**2).sum(1)) <= 0.005 and result.success.mean() > 0.99
    assert result.fun == pytest.approx(((recovery(waits, *result.x.T[..., None]) - y) ** 2).sum(1), rel=1e-9)


def test_an_easy_model_gets_few_starts_but_for_an_unusual_misfit():
    y = sample(1000)[1]
    y[502] += np.random.default_rng(0).normal(0, 1, 20)
    result = fit(y)
    thorough = fit(y[500:510])
    assert np.median(result.nfev) < np.median(thorough.nfev) / 4 and result.nfev[502] > np.median(thorough.nfev) / 2
    assert result.x[500:510] == pytest.approx(thorough.x, rel=1e-3)


def test_float32_is_searched_in_and_float64_is_finished_in(monkeypatch):
    descend = KernelDescender.descend
    seen = set()
    monkeypatch.setattr(
        KernelDescender,
        "descend",
        lambda own, starts: seen.add((own.dtype.itemsize, starts.wants_inverses)) or descend(own, starts),
    )
    y = sample(300)[1]
    result = fit(y, dtype="float32")
    assert (4, False) in seen and (4, True) not in seen and result.fun == pytest.approx(fit(y).fun, rel=1e-7)


def test_a_model_that_is_nan_has_failed():
    x = np.array([T + 1, -T - 1])
    result = gpucs.fit(lambda t, a, b: a * np.sqrt(t - b), x, 3 * np.sqrt(abs(x) - 0.5), bounds=([0, 0], [9, 9]))
    assert result.status.tolist() == ["converged", "failed"] and result.x[0] == pytest.approx([3, 0.5])
    assert np.isnan(result.x[1]).all() and result.nfev[1] < 10_000


@BOTH_PATHS
def test_a_data_set_on_which_the_model_raises_fails_alone(compile):
    def guarded(t, height, rate, floor):
        if t[0] < 0:
            raise ValueError("no negative times")
        return decay(t, height, rate, floor)

    x = np.array([T - 1, T, T])
    with pytest.warns(gpucs.Notice) as notices:
        result = fit(Y[:3], x, guarded, compile=compile)
    assert result.status.tolist() == ["failed", "converged", "converged"] and result.nfev[0] < result.nfev[1]
    assert result.errors == {0: "ValueError: no negative times"} and "1 of 3 data sets" in str(notices[-1].message)
    assert result.path == {"on": "kernel", "off": "eager"}[compile]
    with pytest.raises(ValueError, match="no negative times"):
        fit(Y[:3], x - 1, guarded, compile=compile)


@pytest.mark.parametrize(
    ("entry", "given", "reason"),
    [(np.inf, {}, "infinity"), (-1, {"likelihood": "poisson"}, "negative count"), (0, {"sigma": True}, "sigma is 0")],
)
def test_impossible_numbers_fail_alone(entry, given, reason):
    y = Y[:2].round()
    y[1, 4] = entry
    with pytest.warns(gpucs.Notice, match=reason):
        result = fit(y, compile="off", **given | ({"sigma": np.sqrt(y)} if "sigma" in given else {}))
    assert result.status.tolist() == ["converged", "failed"] and reason in result.errors[1]


def test_a_called_model_with_a_good_guess_takes_few_calls_and_counts_them():
    calls = []

    def counted(t, height, rate, floor):
        calls.append(None)
        return decay(t, height, rate, floor)

    y = sample(40)[1]
    for each in y:
        curve_fit(counted, T, each, P0)
    theirs = len(calls)
    with pytest.warns(gpucs.Notice, match="is called from Python"):
        result = fit(y, model=counted)
    assert len(calls) - theirs - 2 == result.nfev.sum() < 3 * theirs  # two calls have shown the shape and the type
    assert result.success.all() and "p0 alone" in result.message


def test_a_called_model_with_a_bad_guess_is_searched():
    y = np.sin(4 * T) + np.random.default_rng(0).normal(0, 0.05, (32, 20))
    result = gpucs.fit(lambda t, w: np.sin(w * t), T, y, [1.5], bounds=(1, 5), compile="off")
    assert result.x == pytest.approx(4, abs=0.05) and "p0 alone" not in result.message


def test_a_slope_that_the_code_does_not_show_is_taken_by_differences():
    def by_bisection(t, a, b):
        low, high = 0.0, 8.0
        for _ in range(52):
            middle = (low + high) / 2
            low, high = (middle, high) if middle**3 < a else (low, middle)
        return low * t + b

    y = 2 * T + Y[0] / 50
    with pytest.warns(gpucs.Notice, match="finite differences"):
        result = gpucs.fit(by_bisection, T, y, [5, 0], bounds=([1, -5], [20, 5]))
    expected = curve_fit(lambda t, a, b: np.cbrt(a) * t + b, T, y, [5, 0])
    assert result.cov == pytest.approx(expected[1], rel=1e-3)


def test_a_pocket_behind_a_jump_is_found():
    def pocket(t, a, b):
        return a * t + b + (0 if abs(b - 7) < 0.03 else np.cos(9 * t))

    result = gpucs.fit(pocket, T, T * np.linspace(1, 2, 12)[:, None] + 7 + Y[0] / 1e3, bounds=([0, 0], [3, 10]))
    assert (result.fun < 0.01).all()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_workers_and_blocks_change_no_answer():
    y = sample(200)[1]
    assert fit(y, workers=2, block_size=70).cov.tolist() == fit(y).cov.tolist()


def test_a_checkpoint_resumes_and_knows_another_batch(tmp_path, monkeypatch):
    solve = FitJob.solve
    blocks = []
    monkeypatch.setattr(FitJob, "solve", lambda *given: blocks.append(None) or solve(*given))
    for module in ("blocks", "job"):
        monkeypatch.setattr(f"gpucs.study.batch.{module}.time", SimpleNamespace(time=lambda: 1000 * len(blocks)))
    given = {"block_size": 2, "checkpoint": tmp_path / "fits"}
    stopped = fit(time_limit=2500, **given)
    assert stopped.status.tolist() == ["converged"] * 4 + ["failed"] * 2 and "2 are not finished" in stopped.message
    for changed in ({"ydata": Y + 1}, {"xdata": 2 * T}, {"sigma": 1 + T}, {"absolute_sigma": True}, {"p0": [9, 1, 1]}):
        with pytest.raises(gpucs.InputError, match="holds a different batch"):
            fit(**given | changed)
    with pytest.warns(gpucs.Notice, match="4 of 6 answers are reused"):
        resumed = fit(**given)
    assert len(blocks) == 4 and resumed.table.equals(fit().table) and resumed.cov.tolist() == fit().cov.tolist()


@pytest.mark.gpu
def test_on_a_gpu():
    y = sample(130)[1]
    assert fit(y, device="cuda").stderr == pytest.approx(fit(y, device="cpu").stderr, rel=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"ydata": Y.T}, r"returns the shape \[20\], but ydata has \[20, 6\]"),
        ({"ydata": []}, "empty"),
        ({"ydata": [["a", "b"]]}, "must hold numbers"),
        ({"ydata": [Y[0], Y[1, :5]]}, "xdata must be such a list"),
        ({"ydata": [Y[0], Y[1, :5]], "xdata": [T, T]}, r"Group 1 has xdata of the shape \[20\], and ydata of \[5\]"),
        ({"sigma": np.ones(7)}, r"\[7\], which does not fit ydata's \[6, 20\]"),
        ({"sigma": T}, "above 0"),
        ({"sigma": np.ones((20, 20))}, "positive definite"),
        ({"sigma": 1, "likelihood": "poisson"}, "takes no sigma"),
        ({"likelihood": "poison"}, "Did you mean 'poisson'"),
        ({"mask": np.ones((6, 20), bool)}, r"\[6, 20\].*\[6\]"),
        ({"p0": None, "bounds": {"rate": (0, 1)}}, "finite bounds for height, floor"),
        ({"p0": [1, 1]}, "2 values, but the model takes 3"),
        ({"p0": {"height": 1}}, "no value for rate, floor"),
        ({"p0": np.ones((5, 3))}, r"\[5, 3\].*\[6, 3\]"),
        ({"p0": [99, 1, 1]}, "99 for height"),
        ({"bounds": {"rte": (0, 1)}}, "Did you mean 'rate'"),
        ({"bounds": [(0, 50), (0, 10), (0, 10)]}, "a pair"),
        ({"ydata": Y[0][:, None], "xdata": T[:, None]}, "is a column"),
        ({"ydata": Y * 1j}, "ydata is complex"),
        ({"xdata": T * 1j}, "returns complex"),
        ({"bounds": (5, 0)}, "lower one must come first"),
    ],
)
def test_bad_input_names_the_cause(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        fit(**given)


def peak(t, height, centre):
    return height * np.exp(-((t - centre) ** 2))


@BOTH_PATHS
def test_a_narrow_box_far_from_zero(compile):
    y = peak(T, 2, 2.2) + Y[0] / 1e3
    near, far = (
        gpucs.fit(peak, T + at, y, [1, at + 2], bounds=([0, at], [5, at + 5]), compile=compile) for at in (0, 1.7e9)
    )
    assert far.path == near.path and far.success and far.stderr == pytest.approx(near.stderr, rel=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1e-5])
def test_data_that_are_small_beside_their_bounds(unit):
    y = unit * np.random.default_rng(0).normal(peak(T, 1, 0.5) + peak(T, 2, 4), 0.05, (20, 20))
    result = gpucs.fit(peak, T, y, [1, 0.5], bounds=([0, 0], [1e6, 5]))
    assert result.success.all() and result.params["centre"] == pytest.approx(np.full(20, 4), abs=0.1)


@pytest.mark.parametrize(("start", "span"), [(1.7e9, 3600), (1.7e9, 100)])
def test_nearly_collinear_parameters_keep_their_errors(start, span):
    x = start + T / 5 * span
    result = gpucs.fit(lambda t, slope, intercept: slope * t + intercept, x, Y[0], [1, 1])
    line = stats.linregress(x - start, Y[0])
    assert result.success and [result.x[0], result.stderr[0]] == pytest.approx([line.slope, line.stderr], rel=1e-3)


@BOTH_PATHS
def test_a_fixed_parameter_may_have_an_infinite_slope(compile):
    result = gpucs.fit(
        lambda t, a, d: a + np.sqrt(d) * t, T, Y[0], bounds={"a": (0, None), "d": (0, 0)}, p0=[1, 0], compile=compile
    )
    assert result.success and result.stderr == pytest.approx([stats.sem(Y[0]), 0], rel=1e-5)


def test_a_covariance_matrix_is_known_among_as_many_fits_as_points():
    y = sample(20)[1]
    sigma = 0.6 ** abs(T[:, None] - T)
    assert_equals_curve_fit(fit(y, sigma=sigma), 3, T, y[3], sigma=sigma)


def test_errors_belong_to_the_answer_among_equal_minima():
    def two_peaks(t, first, second):
        return peak(t, 1, first) + peak(t, 1, second) + (1 if first > 99 else 0)

    y = np.random.default_rng(0).normal(two_peaks(T, 2, 6), 1e-5, (100, 20))
    result = gpucs.fit(two_peaks, T, y, bounds=(0, 7))
    assert (result.x.argmax(1) == result.stderr.argmax(1))[result.success].all() and result.success.mean() > 0.9


def test_a_called_model_whose_residuals_are_no_noise_is_searched():
    y = np.sin(np.r_[np.full(40, 1.2), 4][:, None] * T) + np.random.default_rng(0).normal(0, 0.05, (41, 20))
    for data in (y[np.r_[:2, 40, 2:40]], y[[40] * 3]):
        result = gpucs.fit(lambda t, w: np.sin(w * t), T, data, [1.3], bounds=(1, 5), compile="off")
        assert result.x[2] == pytest.approx(4, abs=0.05) and "p0 alone" in result.message


def test_a_guess_of_zero_hides_no_use_of_the_padding():
    xs = [T[:8], T]
    with pytest.warns(gpucs.Notice, match="groups differ in size"):
        result = gpucs.fit(lambda t, a, b: a + b * t / len(t), xs, [1 + 2 * x / len(x) for x in xs], [1, 0])
    assert result.x == pytest.approx(np.array([[1, 2]] * 2))


def test_a_checkpoint_of_a_mostly_blank_image_knows_another_model(tmp_path):
    image = np.full((100, 20), np.nan)
    image[2:5] = Y[:3]
    fit(image, checkpoint=tmp_path / "fits", compile="off")
    with pytest.raises(gpucs.InputError, match="objective has changed"):
        fit(image, model=lambda t, a, b, c: decay(t, a, 1 / b, c), checkpoint=tmp_path / "fits", compile="off")


def test_forms_that_pandas_gives():
    frame = pd.DataFrame({"group": [0] * 20 + [1] * 15, "t": np.r_[T, T[:15]], "y": np.r_[Y[0], Y[1, :15]]})
    xs, ys = (frame.groupby("group")[name].apply(np.array) for name in "ty")
    result = fit(ys, xs, p0=pd.Series({"floor": 1, "rate": 1, "height": 10}), compile="off")
    assert_equals_curve_fit(result, 1, T[:15], Y[1, :15])
