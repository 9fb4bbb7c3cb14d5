import contextlib
import copy
import itertools
import linecache
import multiprocessing
import pickle
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.optimize import LinearConstraint, NonlinearConstraint

import gpucs
from gpucs.storage.log import Log

BOX = [(-3, 3)] * 2
RANDOM = np.random.default_rng(0)
PACKAGE = str(Path(gpucs.__file__).parent)


def bowl(x):
    return np.square(x[..., 0] - 1) + 3 * np.square(x[..., 1] - 2)


def take_turn(optimizer):
    points = optimizer.ask()
    optimizer.tell(points, bowl(points))
    return len(points)


def finish(optimizer):
    while not optimizer.done:
        take_turn(optimizer)
    return optimizer.result


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"constraints": LinearConstraint([1, 1], ub=1)},
        {"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1), "max_evals": 300, "x0": [1, 0]},
        {"constraints": LinearConstraint([1, 1], 1, 1), "integrality": True, "maxiter": 50},
        {"max_evals": 100},
        {"algorithm": "dmql-cs", "max_evals": 3000},
    ],
)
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


def test_noise_is_tested_by_asking_for_one_point_again():
    random = np.random.default_rng(0)
    optimizer = gpucs.Optimizer(BOX, seed=0)
    while not optimizer.done:
        points = optimizer.ask()
        optimizer.tell(points, bowl(points) + random.normal(0, 1e-3, len(points)))
    assert 3e-4 < optimizer.result.noise < 3e-3


@contextlib.contextmanager
def interrupted_at(count):
    """Ctrl-C comes before gpucs's line number `count` from now, if there are so many. Python lets no `with` be cut."""
    lines = itertools.count()

    def trace(frame, event, _):
        if not frame.f_code.co_filename.startswith(PACKAGE):
            return None
        text = linecache.getline(frame.f_code.co_filename, frame.f_lineno).lstrip()
        if event == "line" and not text.startswith("with ") and next(lines) == count:
            raise KeyboardInterrupt
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        sys.settrace(before)


def tell_unless_told(optimizer, points):
    """After Ctrl-C within `tell`, it has taken all of the points or none."""
    try:
        optimizer.tell(points, bowl(points))
    except gpucs.InputError as error:
        assert "told twice" in str(error)


@pytest.mark.parametrize("seed", range(6))
def test_nothing_that_was_told_is_ever_lost(seed, tmp_path):
    random = np.random.default_rng(seed)
    given = {"seed": seed, "max_evals": 1000 if seed > 3 else 150, "checkpoint": tmp_path / "log" if seed % 2 else None}
    given["constraints"] = LinearConstraint([1, 1], ub=2) if seed in (2, 3) else ()
    optimizer = gpucs.Optimizer(BOX, **given)
    held = np.empty((0, 2))
    told = np.empty((0, 2))
    while not optimizer.done or len(held):
        action = random.choice(["ask", "tell", "copy", "reopen"], p=[0.3, 0.6, 0.05, 0.05])
        line = int(np.exp(random.uniform(0, 8))) if random.random() < 0.2 else -1
        if action == "ask" and len(held) < 40:
            with interrupted_at(line) if line > 0 else contextlib.nullcontext():
                held = random.permutation(np.r_[held, optimizer.ask()])
        elif action == "tell" and len(held):
            points, held = np.split(held, [random.integers(1, 30)])
            has_returned = False
            with interrupted_at(line) if line > 0 else contextlib.nullcontext():
                optimizer.tell(points, bowl(points))
                has_returned = True
            if not has_returned:
                tell_unless_told(optimizer, points)
            told = np.r_[told, points]
        elif action == "copy":
            twin = copy.deepcopy(optimizer)
            held = np.r_[held, points := optimizer.ask()]
            assert twin.ask().tolist() == points.tolist()
            optimizer = optimizer if given["checkpoint"] else twin
        elif action == "reopen" and given["checkpoint"]:
            optimizer = gpucs.Optimizer(BOX, **given)
        result = optimizer.result
        allowed = told[told.sum(1) <= 2] if given["constraints"] else told
        assert result.nfev == len(told) <= given["max_evals"]
        assert not len(allowed) or result.fun == bowl(allowed).min() == bowl(result.x)
    assert len(told) > 50 and len(np.unique(told, axis=0)) == len(told)


def test_ctrl_c_at_any_line_of_a_tell_leaves_the_search_as_it_would_be(tmp_path):
    undisturbed = gpucs.Optimizer(BOX, seed=0, max_evals=20)
    take_turn(undisturbed)
    expected = undisturbed.ask().tolist()
    for line in [*range(100), *range(100, 700, 25)]:
        given = {"seed": 0, "max_evals": 20, "checkpoint": tmp_path / str(line)}
        optimizer = gpucs.Optimizer(BOX, **given)
        points = optimizer.ask()
        with interrupted_at(line):
            optimizer.tell(points, bowl(points))
        tell_unless_told(optimizer, points)
        assert optimizer.ask().tolist() == expected
        assert optimizer.result.nfev == gpucs.Optimizer(BOX, **given).result.nfev == len(points)


def test_a_copy_goes_on_as_one_that_was_resumed_with_a_larger_limit(tmp_path):
    first = finish(gpucs.Optimizer(BOX, seed=0, max_evals=200, checkpoint=tmp_path / "log"))
    optimizer = gpucs.Optimizer(BOX, max_evals=5000, checkpoint=tmp_path / "log")
    twin = pickle.loads(pickle.dumps(optimizer))
    own, other = finish(optimizer), finish(twin)
    assert own.success and own.fun <= first.fun and (own.nfev, *own.x) == (other.nfev, *other.x)


def test_threads_tell_as_they_finish_and_it_starts_none_itself(tmp_path):
    given = {"seed": 0, "max_evals": 600}
    threads = threading.active_count()
    optimizer = gpucs.Optimizer(BOX, checkpoint=tmp_path / "log", **given)
    assert threading.active_count() == threads
    with ThreadPoolExecutor(8) as pool:
        while not optimizer.done:
            list(pool.map(lambda point: optimizer.tell(point, bowl(point)), optimizer.ask()))
    reopened = gpucs.Optimizer(BOX, checkpoint=tmp_path / "log", **given)
    expected = finish(gpucs.Optimizer(BOX, **given))
    assert (reopened.result.nfev, reopened.result.fun) == (expected.nfev, expected.fun)


def test_optimizers_of_one_process_share_their_checkpoint(tmp_path):
    both = [gpucs.Optimizer(BOX, seed=0, checkpoint=tmp_path / "log") for _ in range(2)]
    alone = gpucs.Optimizer(BOX, seed=0)
    for turn in range(12):
        points = both[turn % 2].ask()
        both[turn % 3 % 2].tell(points, bowl(points))
        take_turn(alone)
    for each in [*both, copy.copy(both[1]), gpucs.Optimizer(BOX, checkpoint=tmp_path / "log")]:
        assert (each.result.nfev, each.result.fun) == (alone.result.nfev, alone.result.fun)
    with pytest.raises(gpucs.InputError, match="Delete that optimizer"):
        gpucs.solve(bowl, BOX, checkpoint=tmp_path / "log")


def test_one_that_is_slow_to_open_a_new_checkpoint_erases_nothing(tmp_path):
    log = Log(tmp_path / "log", "evaluations", is_shared=True)  # as in a thread that has come only so far
    told = take_turn(gpucs.Optimizer(BOX, seed=0, checkpoint=tmp_path / "log"))
    with pytest.raises(gpucs.InputError, match="different search"):
        log.begin("search", {})
    assert gpucs.Optimizer(BOX, checkpoint=tmp_path / "log").result.nfev == told


def test_a_late_point_that_beats_the_runs_takes_back_their_success():
    optimizer = gpucs.Optimizer(BOX, seed=0, maxiter=200)
    points = optimizer.ask()
    optimizer.tell(points[1:], bowl(points[1:]))
    assert finish(optimizer).success
    optimizer.tell(points[0], -3)
    assert not optimizer.done and not finish(optimizer).success and optimizer.result.fun == -3


def test_a_copy_has_the_start_as_it_was_given():
    optimizer = gpucs.Optimizer(BOX, seed=0, x0=(start := np.zeros(2)))
    start += 1
    assert copy.copy(optimizer).ask().tolist() == [[0, 0]]


def test_one_whose_file_is_gone_keeps_its_result_and_spoils_no_other(tmp_path):
    old = gpucs.Optimizer(BOX, seed=0, checkpoint=tmp_path / "log")
    told = take_turn(old)
    (tmp_path / "log").unlink()
    assert old.result.nfev == told and not old.done
    with pytest.raises(gpucs.InputError, match="deleted"):
        old.ask()
    new = gpucs.Optimizer(BOX, seed=1, checkpoint=tmp_path / "log")
    told = take_turn(new) + take_turn(new)
    with pytest.raises(gpucs.InputError, match="replaced"):
        old.ask()
    assert gpucs.Optimizer(BOX, checkpoint=tmp_path / "log").result.nfev == told


@pytest.mark.slow
def test_another_process_is_refused_until_the_optimizer_is_dropped(tmp_path):
    optimizer = gpucs.Optimizer(BOX, seed=0, checkpoint=tmp_path / "log")
    told = take_turn(optimizer)
    before = (tmp_path / "log").read_bytes()
    command = [sys.executable, "-c", f"import gpucs; print(gpucs.Optimizer({BOX}, checkpoint='log').result.nfev)"]
    assert "Another process is writing" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    assert (tmp_path / "log").read_bytes() == before
    del optimizer
    assert subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout == f"{told}\n"


@pytest.mark.parametrize("changed", [LinearConstraint([1, 1], ub=2), LinearConstraint([1, 2], ub=1), ()])
def test_a_checkpoint_under_other_constraints_is_refused(changed, tmp_path):
    take_turn(gpucs.Optimizer(BOX, constraints=LinearConstraint([1, 1], ub=1), checkpoint=tmp_path / "log"))
    before = (tmp_path / "log").read_bytes()
    with pytest.raises(gpucs.InputError, match="constraints have changed"):
        gpucs.Optimizer(BOX, constraints=changed, checkpoint=tmp_path / "log")
    assert (tmp_path / "log").read_bytes() == before


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("has_checkpoint", [False, True])
def test_a_forked_process_goes_on_but_leaves_the_checkpoint_to_its_parent(has_checkpoint, tmp_path):
    given = {"seed": 0, "max_evals": 100, "checkpoint": tmp_path / "log" if has_checkpoint else None}
    optimizer = gpucs.Optimizer(BOX, **given)
    take_turn(optimizer)
    context = multiprocessing.get_context("fork")
    results = context.Queue()

    def in_child():
        if has_checkpoint:
            with pytest.raises(gpucs.InputError, match="forked"):
                optimizer.ask()
        results.put(finish(copy.copy(optimizer) if has_checkpoint else optimizer).fun)

    child = context.Process(target=in_child, daemon=True)
    with optimizer._lock, ThreadPoolExecutor(1) as other:  # as if a thread were telling just then
        other.submit(child.start).result()
    assert results.get(timeout=100) == finish(optimizer).fun


def test_a_constraint_that_fails_once_loses_nothing():
    calls = itertools.count()
    flaky = NonlinearConstraint(lambda x: x.sum() + 0 // (next(calls) - 200), -np.inf, 1)
    optimizer = gpucs.Optimizer(BOX, seed=0, max_evals=400, constraints=flaky)
    with pytest.raises(ZeroDivisionError):
        finish(optimizer)
    steady = NonlinearConstraint(lambda x: x.sum(), -np.inf, 1)
    assert finish(optimizer).fun == finish(gpucs.Optimizer(BOX, seed=0, max_evals=400, constraints=steady)).fun


class Jitter(gpucs.Algorithm):
    """It keeps to none of the advice: it has draws of its own, and counts on itself."""

    name = "jitter"

    def evaluations(self, population):
        return population

    def draws(self, shape):
        return torch.randn(shape) + torch.from_numpy(np.random.normal(size=shape) + RANDOM.normal(size=shape))

    def step(self, state, generation):
        self.generations = getattr(self, "generations", 0) + 1
        generation.evaluate(generation.space.clip(state["best"] + self.draws(state["nests"].shape) / self.generations))
        return {}


def test_a_users_algorithm_may_have_draws_and_a_memory_of_its_own():
    np.random.seed(0)
    assert finish(gpucs.Optimizer(BOX, seed=0, algorithm=Jitter, polish=False, max_evals=1500)).fun < 0.01
    assert np.random.random() == np.random.RandomState(0).random()


def test_a_step_that_cannot_be_repeated_is_refused():
    class Unseeded(Jitter):
        def draws(self, shape):
            return torch.from_numpy(np.random.default_rng().normal(size=shape))

    with pytest.raises(gpucs.InputError, match="when it is taken again"):
        finish(gpucs.Optimizer(BOX, seed=0, algorithm=Unseeded, max_evals=1500))
