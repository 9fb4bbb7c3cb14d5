import functools

import numpy as np
import pytest
import torch
from torch._dynamo.testing import CompileCounter

import gpucs
import problems
from gpucs.algorithms import ALGORITHMS
from gpucs.engine import compiler
from gpucs.engine.step import advance
from gpucs.engine.stepper import GENERATION_OVERHEAD, PathRequest
from tests.helpers import BOX, box_search, random_problem, site_search, sphere, step_arguments

needs_compiler = pytest.mark.compiler


@pytest.fixture
def no_kernel(monkeypatch):
    monkeypatch.setattr("gpucs.engine.search.PathRequest", functools.partial(PathRequest, may_inline=False))


@pytest.fixture
def counter(monkeypatch, no_kernel):
    """Counts compilations, and runs the traced graph as it is."""
    torch._dynamo.reset()
    counter = CompileCounter()
    traced = torch.compile(advance, backend=counter, fullgraph=True, dynamic=False)
    monkeypatch.setattr(compiler, "_compiled_advance", lambda: traced)
    monkeypatch.setattr(compiler, "has_torch_compiler", lambda: True)
    yield counter
    torch._dynamo.reset()


@needs_compiler
@pytest.mark.slow
@pytest.mark.filterwarnings("error::gpucs.Notice")
@pytest.mark.parametrize("algorithm", ["cs", pytest.param("dmql-cs", marks=pytest.mark.thorough)])
def test_compiled_equals_eager(no_kernel, algorithm):
    settings = {"algorithm": algorithm, "runs": 3, "population": 10, "max_evals": 1500, "seed": 0}
    eager = gpucs.minimize(problems.get("rastrigin", 11), compile="off", **settings)
    compiled = gpucs.minimize(problems.get("rastrigin", 11), compile="on", **settings)
    assert (compiled.path, eager.path, compiled.nfev) == ("compiled", "eager", eager.nfev)
    np.testing.assert_allclose(compiled.xs, eager.xs, rtol=1e-9)
    np.testing.assert_allclose(compiled.history, eager.history, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*ALGORITHMS, "location"])
def test_a_step_is_one_graph_with_the_eager_result(algorithm, counter):
    search = site_search(random_problem(), passes=1) if algorithm == "location" else box_search(algorithm)
    arguments = step_arguments(search)
    torch.testing.assert_close(compiler._compiled_advance()(*arguments), advance(*arguments))
    assert counter.frame_count == 1


def test_a_sweep_compiles_once_and_again_for_a_smaller_last_block(counter):
    settings = {"options": {"M": 1}, "population": 4, "max_evals": 120, "compile": "on", "runs": 4, "block_size": 8}
    gpucs.sweep(sphere, BOX, {"gamma": np.linspace(0, 1, 50)}, **settings)
    assert counter.frame_count == 1
    gpucs.sweep(sphere, BOX, {"gamma": np.linspace(0, 1, 51)}, **settings)
    assert counter.frame_count == 2


def compare_at_the_threshold(monkeypatch, suite, algorithm="jde", **settings):
    """A comparison long enough to repay one compilation for three problems, and too short for two."""
    monkeypatch.setattr("gpucs.engine.stepper.WORK_THAT_REPAYS_COMPILING", 60 * GENERATION_OVERHEAD)
    return gpucs.compare([algorithm], suite, runs=3, population=10, max_evals=200, device="cpu", **settings).rows


@pytest.mark.filterwarnings("error::gpucs.Notice")
def test_a_comparison_compiles_one_step_for_all_its_problems(counter, monkeypatch):
    suite = [problems.get(name, 5) for name in ("sphere", "shifted-rastrigin", "griewank")]
    compare_at_the_threshold(monkeypatch, suite[:2])
    assert counter.frame_count == 0
    shared = compare_at_the_threshold(monkeypatch, suite)
    assert counter.frame_count == 1
    np.testing.assert_allclose(shared["fun"], compare_at_the_threshold(monkeypatch, suite, compile="off")["fun"])


def test_an_algorithm_that_cannot_be_traced_is_tried_once(counter, monkeypatch):
    class Branching(ALGORITHMS["jde"]):
        def step(self, state, generation):
            return super().step(state, generation) if state["values"].sum() > 0 else {}

    attempts, traced = [], compiler._compiled_advance()
    monkeypatch.setattr(compiler, "_compiled_advance", lambda: attempts.append(1) or traced)
    suite = [problems.get(name, 5) for name in ("sphere", "shifted-rastrigin", "griewank")]
    with pytest.warns(gpucs.Notice, match="The step of jde cannot be compiled"):
        compare_at_the_threshold(monkeypatch, suite, Branching)
    assert len(attempts) == 1


def test_a_shared_step_is_kept_from_objectives_that_may_have_side_effects(counter, monkeypatch):
    suite = {str(shift): (lambda x, shift=shift: sphere(x - shift), BOX) for shift in range(3)}
    compare_at_the_threshold(monkeypatch, suite)
    assert counter.frame_count == 0


@needs_compiler
@pytest.mark.slow
@pytest.mark.filterwarnings("error::gpucs.Notice")
def test_a_shared_step_hands_over_every_point_and_leaves_a_returned_view_intact(monkeypatch):
    seen = []

    def coordinate(index):
        def objective(x):
            seen.append(len(x))
            return x[:, index]

        objective.capturable = True
        return objective, BOX

    suite = {str(index): coordinate(index) for index in range(3)}
    shared = compare_at_the_threshold(monkeypatch, suite)
    assert sum(seen) == shared["nfev"].sum() == 3 * 3 * 200
    np.testing.assert_allclose(shared["fun"], compare_at_the_threshold(monkeypatch, suite, compile="off")["fun"])


def test_a_small_job_is_not_compiled_and_a_long_one_is(counter):
    assert not gpucs.minimize(sphere, BOX, "cs", runs=30, max_evals=3000).compiled
    assert not gpucs.minimize(sphere, BOX, "cs", max_evals=10**10, target=1.0).compiled
    assert gpucs.minimize(sphere, BOX, "cs", max_evals=10**10, callback=lambda result: True).compiled


def test_an_objective_that_cannot_be_compiled_runs_eagerly_after_one_notice(counter):
    def branching(x):
        return sphere(x) if float(x.sum()) < 1e9 else -sphere(x)

    with pytest.warns(gpucs.Notice, match="runs eagerly") as notices:
        result = gpucs.minimize(branching, BOX, "cs", max_evals=600, seed=0, compile="on")
    assert sum(notice.category is gpucs.Notice for notice in notices) == 1 and not result.compiled
    assert result.fun == gpucs.minimize(sphere, BOX, "cs", max_evals=600, seed=0).fun


@pytest.mark.filterwarnings("ignore::gpucs.Notice")
def test_an_objective_that_counts_its_points_sees_exactly_nfev(counter):
    seen = [0]

    def counting(x):
        seen[0] += len(x)
        return sphere(x)

    assert gpucs.minimize(counting, BOX, "cs", max_evals=900, compile="on").nfev == seen[0]
    assert counter.frame_count <= 2


@needs_compiler
@pytest.mark.slow
def test_a_step_that_cannot_take_the_kernel_is_compiled_around_the_inlined_objective():
    class Solving(ALGORITHMS["de"]):
        def step(self, state, generation):
            nests = state["nests"]
            determinant = torch.linalg.det(nests[:, :5] / 100)[:, None, None]
            return super().step(state | {"nests": generation.space.clip(nests + 1e-3 * determinant)}, generation)

    problem = problems.get("cec2013-f9", 5)
    settings = {"algorithm": Solving, "population": 10, "max_evals": 200, "seed": 0, "device": "cpu"}
    with pytest.warns(gpucs.Notice, match="the step of de uses .*det.* The search runs under"):
        result = gpucs.minimize(problem, compile="on", **settings)
    assert result.path == "compiled"
    np.testing.assert_allclose(result.history, gpucs.minimize(problem, compile="off", **settings).history, rtol=1e-9)


def test_no_compiler_gives_one_notice(monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.warns(gpucs.Notice, match="No C\\+\\+ compiler") as notices:
        assert not gpucs.minimize(sphere, BOX, max_evals=3000, compile="on", device="cpu").compiled
    assert len(notices) == 1
