from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares

import gpucs
from gpucs.compiler import entry
from gpucs.engine.batch import model
from gpucs.engine.search import Search
from gpucs.kernels.grid import Grid
from gpucs.study.batch.job import BatchJob

pytestmark = pytest.mark.compiler
TIMES = np.linspace(0, 5, 24)
BOX = [(0, 5), (0, 1), (0.5, 8)]
TRUTHS = np.random.default_rng(0).uniform([1, 0.1, 1], [4, 0.5, 7], (40, 3))


def wave(x):
    return x[0] * np.exp(-x[1] * TIMES) * np.cos(x[2] * TIMES)


DATA = np.array([wave(truth) for truth in TRUTHS]) + np.random.default_rng(1).normal(0, 0.02, (40, 24))


def misfit(x, y):
    return ((wave(x) - y) ** 2).sum()


def solve_many(fun=misfit, bounds=BOX, data=DATA, **given):
    return gpucs.solve_many(fun, bounds, data, **{"seed": 0} | given)


def test_each_fit_equals_a_descent_from_the_truth():
    result = solve_many()
    fits = [least_squares(lambda x, y=y: wave(x) - y, truth) for truth, y in zip(TRUTHS, DATA, strict=True)]
    assert result.path == "kernel" and result.success.all()
    assert result.fun == pytest.approx([2 * fit.cost for fit in fits], rel=1e-6)
    assert result.fun.tolist() == list(map(misfit, result.x, DATA)) and len(set(result.nfev)) > 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_an_answer_does_not_depend_on_the_others():
    whole = solve_many()
    for rows, given in ((slice(None, None, -3), {}), (slice(None), {"block_size": 7, "workers": 2})):
        part = solve_many(data=DATA[rows], **given)
        assert part.x.tolist() == whole.x[rows].tolist() and part.nfev.tolist() == whole.nfev[rows].tolist()


def test_a_data_set_of_nan_fails_alone():
    data = DATA[:5].copy()
    data[2] = np.nan
    result = solve_many(data=data)
    assert result.success.tolist() == [True, True, False, True, True] and np.isnan(result.x[2]).all()
    assert result.x[3].tolist() == solve_many(data=DATA[:5]).x[3].tolist()


@pytest.mark.parametrize("compile", ["on", "off"])
def test_own_bounds_several_arrays_arguments_integers_and_constraints(compile):
    bounds = [[(0, 9), (0, 9)], [(5, 9), (0, 9)], [(0, 9), (0, 9)]]
    result = solve_many(
        lambda x, a, b, weight: (x[0] - a) ** 2 + weight * (x[1] - b) ** 2,
        bounds,
        (np.array([1.2, 1.2, 7]), np.array([2.5, 2.5, 7])),
        args=(2,),
        integrality=[True, False],
        constraints=LinearConstraint([1, 1], ub=11),
        compile=compile,
    )
    assert result.success.all() and result.x == pytest.approx(np.array([[1, 2.5], [5, 2.5], [5, 6]]), abs=1e-4)


def test_a_function_that_cannot_be_inlined_works_with_a_notice():
    calls = []
    with pytest.warns(gpucs.Notice, match="one by one"):
        result = solve_many(lambda x, y: calls.append(0) or (x[0] - y) ** 2, [(0, 5)], [1.0, 2.0])
    assert result.path == "eager" and result.x.ravel() == pytest.approx([1, 2]) and result.nfev.sum() == len(calls)


def test_max_evals_holds_for_each_problem():
    assert 400 < solve_many(max_evals=900).nfev.max() <= 900


def test_ctrl_c_returns_what_is_finished_and_a_checkpoint_resumes(tmp_path, monkeypatch):
    solve = BatchJob.solve
    blocks = []

    def interrupted(job, batch, device):
        blocks.append(len(batch.bounds))
        if len(blocks) == 3:
            raise KeyboardInterrupt
        return solve(job, batch, device)

    monkeypatch.setattr(BatchJob, "solve", interrupted)
    given = {"block_size": 10, "checkpoint": tmp_path / "fits"}
    stopped = solve_many(**given)
    assert stopped.success.tolist() == [True] * 20 + [False] * 20 and "20 are not finished" in stopped.message
    for changed, message in (({"data": DATA + 1}, "data is"), ({"fun": lambda x, y: 2 * misfit(x, y)}, "changed")):
        with pytest.raises(gpucs.InputError, match=message):
            solve_many(**given | changed)
    with pytest.warns(gpucs.Notice, match="20 of 40 answers are reused"):
        resumed = solve_many(**given)
    assert len(blocks) == 5 and resumed.x.tolist() == solve_many().x.tolist()


@pytest.mark.parametrize("compile", ["on", "off"])
def test_each_problem_has_its_own_start(compile):
    needles = np.array([[0.25, 3.5], [1.125, 0.5], [4.0, 2.0]])
    given = {"x0": needles + 1e-5, "maxiter": 100, "polish": False, "compile": compile}
    result = solve_many(lambda x, needle: min(1e3 * abs(x - needle).sum(), 1), [(0, 5)] * 2, needles, **given)
    assert (result.fun <= 0.021).all()


@pytest.mark.parametrize("compile", ["on", "off"])
def test_the_time_limit_ends_all_and_keeps_the_finished_blocks(compile, monkeypatch):
    solve = BatchJob.solve
    blocks = []
    monkeypatch.setattr(BatchJob, "solve", lambda *given: blocks.append(None) or solve(*given))
    for module in ("batch.blocks", "batch.job"):
        monkeypatch.setattr(f"gpucs.study.{module}.time", SimpleNamespace(time=lambda: 1000 * len(blocks)))
    result = solve_many(data=DATA[:5], block_size=1, time_limit=2500, compile=compile)
    assert np.isfinite(result.fun).tolist() == [True] * 2 + [False] * 3 and "time limit" in result.message


def test_the_function_is_compiled_once_whatever_the_blocks(monkeypatch):
    compiled = []
    monkeypatch.setattr(
        model, "compiled", lambda *given, **more: compiled.append(None) or entry.compiled(*given, **more)
    )
    bounds = np.tile(np.array(BOX), (6, 1, 1))
    bounds[4, 0, 0] = 1e-6  # so that one block has another map from the unit cube
    assert solve_many(bounds=bounds, data=DATA[:6], block_size=1).success.all() and len(compiled) == 1


@pytest.mark.parametrize("algorithm", ["q-cuckoo", "l-shade"])  # with descents, and without
def test_no_launch_grows_with_the_number_of_problems(algorithm, monkeypatch):
    """A display's watchdog would end it."""
    most = 2e6
    works = []
    launch = Grid.launch
    monkeypatch.setattr(Grid, "launch", lambda grid, jobs, work: works.append(work) or launch(grid, jobs, work))
    expected = solve_many(algorithm=algorithm)
    assert max(works) > 2 * most
    works.clear()
    for module in ("problems", "kernel_descender"):
        monkeypatch.setattr(f"gpucs.engine.batch.{module}.MAX_LAUNCH_WORK", most / 20)
    monkeypatch.setattr(Search, "generations_per_call", lambda *_, **__: 1)
    assert solve_many(algorithm=algorithm).x.tolist() == expected.x.tolist() and max(works) < most / 3


def test_data_in_any_order_of_memory():
    assert solve_many(data=np.asfortranarray(DATA[:4])).x.tolist() == solve_many(data=DATA[:4]).x.tolist()


def decay(x, y, power=1):
    return ((x[0] * np.exp(-x[1] * TIMES**power) - y) ** 2).sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Resumed")
@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        ({"args": (2,)}, {"args": (1,)}, "objective has changed"),
        (
            {"fun": lambda x, y: max(abs(x[0] - y[0]) - 0.1, 0)},
            {"fun": lambda x, y: max(abs(x[0] - y[0]) - 0.2, 0)},
            "objective has",
        ),
        ({}, {"fun": lambda x, y: decay(x, y) + (y[0] == 1.5)}, "objective has changed"),  # in one problem alone
        (
            {"constraints": LinearConstraint([1, 0], ub=0.9)},
            {"constraints": LinearConstraint([1, 0], ub=0.5)},
            "limits",
        ),
        ({"constraints": LinearConstraint([1, 0], ub=1)}, {"constraints": ()}, "limits"),
        (
            {"constraints": NonlinearConstraint(lambda x: x[0], 0, 1)},
            {"constraints": NonlinearConstraint(lambda x: x[0] / 2, 0, 1)},
            "constraints have changed: at",
        ),
    ],
)
def test_a_checkpoint_knows_a_change_though_an_image_starts_with_blank_pixels(first, second, message, tmp_path):
    heights = np.r_[np.zeros(6), 1, 1.5, np.full(32, 2)]
    given = {"fun": decay, "bounds": [(0, 3), (0, 2)], "data": heights[:, None] * np.exp(-0.5 * TIMES), "maxiter": 60}
    given |= first | {"checkpoint": tmp_path / "fits"}
    expected = solve_many(**given)
    before = (tmp_path / "fits").read_bytes()
    with pytest.raises(gpucs.InputError, match=message):
        solve_many(**given | second)
    assert solve_many(**given).x.tolist() == expected.x.tolist() and (tmp_path / "fits").read_bytes() == before


@pytest.mark.parametrize(
    "changed", [{"args": (5,)}, {"constraints": NonlinearConstraint(lambda x: x[0] - 7, -np.inf, 0)}]
)
def test_bounds_that_stand_for_no_limit_hide_no_change(changed, tmp_path):
    given = {
        "fun": lambda x, y, shift: (x[0] - y - shift) ** 2,
        "bounds": [(0, 1e20)],
        "data": [1.0, 6.0],
        "args": (0,),
    }
    given |= {"constraints": NonlinearConstraint(lambda x: x[0] - 5, -np.inf, 0), "checkpoint": tmp_path / "fits"}
    solve_many(**given)
    with pytest.raises(gpucs.InputError, match="changed"):
        solve_many(**given | changed)


def test_a_function_that_returns_an_array_resumes(tmp_path):
    given = {"fun": lambda x, y: (x - y) ** 2 + 1, "bounds": [(0, 5)], "data": [1.0, 2.0], "checkpoint": tmp_path / "f"}
    solve_many(**given)
    with pytest.warns(gpucs.Notice, match="2 of 2 answers are reused"):
        assert solve_many(**given).x.ravel() == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.slow
def test_blocks_go_to_dask():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    with distributed.Client(**local) as client:
        assert solve_many(executor=client.get_executor(), block_size=9).x.tolist() == solve_many().x.tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"data": [[1.0, 2.0], [1.0]]}, "unequal lengths"),
        ({"data": (DATA, DATA[:3])}, r"they have \[40, 3\]"),
        ({"bounds": [BOX] * 3}, r"\[D, 2\] or \[40, D, 2\]"),
        ({"bounds": [[(1, 0)] * 3] * 40}, "the low one first"),
        ({"x0": [9, 0, 1]}, "outside the bounds"),
    ],
)
def test_bad_input_names_the_cause(given, message):
    with pytest.raises(gpucs.InputError, match=message):
        solve_many(**given)
