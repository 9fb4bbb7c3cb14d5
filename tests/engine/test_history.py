import numpy as np
import pytest

import gpucs
from tests.helpers import Recorder, sphere

BOX = [(-5, 5)] * 10


@pytest.mark.parametrize("algorithm", ["jde", "l-shade"])
def test_each_of_cecs_marks_has_the_last_generation_that_ends_by_then(algorithm):
    objective, budget = Recorder(), 20_000
    given = {"algorithm": algorithm, "population": 12, "max_evals": budget, "seed": 0}
    result = gpucs.minimize(objective, BOX, compile="off", **given)
    ends = np.cumsum([len(batch) for batch in objective.batches])
    marks = [*(int(budget * 10 ** (k / 5 - 3)) for k in range(16)), 200, 400, 600, 1000, *range(2000, 20_001, 2000)]
    assert {ends[ends <= mark][-1] for mark in marks} <= set(result.history_evals)
    assert result.history_evals[:5].tolist() == ends[:5].tolist() and len(result.history_evals) <= 201
    np.testing.assert_array_equal(
        result.history[0], sphere(objective.points).cummin(0).values[result.history_evals - 1]
    )


@pytest.mark.compiler
@pytest.mark.parametrize("algorithm", ["cs", "l-shade"])
def test_the_kernel_has_the_same_points_however_its_launches_are_cut(algorithm):
    given = {"algorithm": algorithm, "population": 12, "max_evals": 8000, "runs": 2, "seed": 0}
    whole = gpucs.minimize(sphere, BOX, compile="on", **given)
    stepwise = gpucs.minimize(sphere, BOX, compile="on", callback=lambda result: False, **given)
    eager = gpucs.minimize(sphere, BOX, compile="off", **given)
    assert whole.path == "kernel" and np.array_equal(whole.history, stepwise.history)
    assert whole.history_evals.tolist() == stepwise.history_evals.tolist() == eager.history_evals.tolist()


def test_a_short_run_has_every_generation():
    result = gpucs.minimize(sphere, BOX, "jde", population=10, max_evals=1995, seed=0)
    assert result.history_evals.tolist() == list(range(10, 1995, 10))
