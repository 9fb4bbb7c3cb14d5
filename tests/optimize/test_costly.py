"""The checkpoint of `solve`, and `Optimizer`."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpucs

pytestmark = pytest.mark.filterwarnings("ignore::gpucs.Notice")
BOX = [(-3, 3)] * 2
RECOGNITION = 10  # calls, at most, by which a resumed search checks its objective


def bowl(x):
    return (x[..., 0] - 1) ** 2 + 3 * (x[..., 1] - 2) ** 2


class Simulation(list):
    def __init__(self, fails_at=None):
        self.fails_at = fails_at

    def __call__(self, x):
        if len(self) == self.fails_at:
            raise RuntimeError("the mesh has failed")
        self.append(tuple(x))
        return bowl(x)


@pytest.mark.parametrize("given", [{}, {"constraints": NonlinearConstraint(lambda x: x @ x, 0, 1)}])
def test_a_checkpoint_keeps_every_evaluation_across_an_exception(given, tmp_path):
    expected = gpucs.solve(Simulation(), BOX, seed=1, **given)
    with pytest.raises(RuntimeError, match="mesh"):
        gpucs.solve(Simulation(fails_at=205), BOX, seed=1, checkpoint=tmp_path / "log", **given)
    with (tmp_path / "log").open("a") as file:
        file.write('{"x": [0.5')  # as a kill leaves it
    resumed = gpucs.solve(calls := Simulation(), BOX, checkpoint=tmp_path / "log", **given)
    assert (resumed.nfev, *resumed.x) == (expected.nfev, *expected.x)
    assert len(calls) <= expected.nfev - 205 + RECOGNITION


def test_a_larger_budget_goes_on_from_a_checkpoint(tmp_path):
    first = gpucs.solve(Simulation(), BOX, max_evals=60, seed=0, checkpoint=tmp_path / "log")
    second = gpucs.solve(calls := Simulation(), BOX, max_evals=4000, checkpoint=tmp_path / "log")
    assert second.success and second.fun <= first.fun and len(calls) <= second.nfev - first.nfev + RECOGNITION


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"fun": lambda x: bowl(x) + 1}, "objective has changed"),
        ({"bounds": [(-3, 4)] * 2}, "bounds is"),
        ({"constraints": LinearConstraint([1, 1], ub=0)}, "constraints have changed"),
    ],
)
def test_a_checkpoint_of_another_search_is_refused_and_left_whole(changed, message, tmp_path):
    given = {"fun": bowl, "bounds": BOX, "max_evals": 50, "checkpoint": tmp_path / "log"}
    gpucs.solve(**given)
    before = (tmp_path / "log").read_bytes()
    with pytest.raises(gpucs.InputError, match=message):
        gpucs.solve(**given | changed)
    assert (tmp_path / "log").read_bytes() == before


def finish(optimizer):
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, bowl(points))
    return optimizer.result


@pytest.mark.parametrize("given", [{}, {"constraints": LinearConstraint([1, 1], ub=1)}, {"max_evals": 100}])
def test_ask_and_tell_is_the_search_of_solve(given):
    expected = gpucs.solve(bowl, BOX, seed=0, compile="off", **given)
    result = finish(optimizer := gpucs.Optimizer(BOX, seed=0, **given))
    assert (result.nfev, result.success, *result.x) == (expected.nfev, expected.success, *expected.x)
    assert optimizer.ask().shape == (0, 2)


@pytest.mark.parametrize("lost", [0, 0.1])
def test_points_come_back_late_in_any_order_or_never(lost):
    optimizer = gpucs.Optimizer(BOX, seed=0)
    random = np.random.default_rng(0)
    queue = []
    told = 0
    while not optimizer.done:
        queue += [point for point in optimizer.ask() if random.random() >= lost] if len(queue) < 8 else []
        if queue:
            point = queue.pop(random.integers(len(queue)))
            optimizer.tell(point, np.nan if point[0] < -2 else bowl(point))
            told += 1
    assert optimizer.result.success and optimizer.result.nfev == told
    assert optimizer.result.x == pytest.approx([1, 2], abs=1e-3)


@pytest.mark.parametrize("how", ["pickle", "checkpoint"])
def test_it_is_saved_between_ask_and_tell(how, tmp_path):
    given = {"seed": 0, "max_evals": 300}
    expected = finish(gpucs.Optimizer(BOX, **given))
    given |= {"checkpoint": tmp_path / "log"} if how == "checkpoint" else {}
    optimizer = gpucs.Optimizer(BOX, **given)
    for _ in range(6):
        points = optimizer.ask()
        optimizer = pickle.loads(pickle.dumps(optimizer)) if how == "pickle" else gpucs.Optimizer(BOX, **given)
        optimizer.tell(points, bowl(points))
    assert finish(optimizer).x.tolist() == expected.x.tolist()


def test_a_wrong_tell_changes_nothing():
    optimizer = gpucs.Optimizer(BOX, seed=0)
    points = optimizer.ask()
    optimizer.tell(points[0], 5.0)
    wrong = {"never asked": [points[1], [0.5, 0.5]], "told twice": points[:2], "one number for each": points[1:4]}
    for message, told in wrong.items():
        with pytest.raises(gpucs.InputError, match=message):
            optimizer.tell(told, [1.0, 2.0])
    assert (optimizer.result.nfev, optimizer.result.fun) == (1, 5)
    optimizer.tell(points[1:], bowl(points[1:]))
    assert optimizer.result.nfev == len(points)


@pytest.mark.slow
def test_a_script_may_end_with_an_optimizer_under_way():
    script = "import gpucs; optimizers = [gpucs.Optimizer([(0, 1)] * 2) for _ in range(20)]; optimizers[0].ask()"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
