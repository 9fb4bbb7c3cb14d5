"""Generated programs: each has Python's values in the kernel, or is refused."""

import collections

import numpy as np
import pytest

from tests.compiler.helpers import inlined
from tests.compiler.programs import outcome
from tests.cuda.stand_in import stand_in_gpu
from tests.helpers import graded
from tests.kernels.helpers import CUDA

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("ignore")]
SEEDS_OF_A_TEST = 12


@pytest.mark.parametrize("part", graded(range(8), 0, 1))
def test_each_is_equal_or_refused_and_most_are_inlined(part):
    tally = collections.Counter(map(outcome, range(part * SEEDS_OF_A_TEST, (part + 1) * SEEDS_OF_A_TEST)))
    assert tally.keys() <= {"equal", "refused", "doubted"}
    assert tally["equal"] > SEEDS_OF_A_TEST / 2


@pytest.mark.parametrize(
    "function",
    [
        lambda x: int(x[0] + 4) // int(x[0] + 4) + x[1],  # which GCC 12 vectorized as -1
        lambda x: np.arctan(np.convolve(x**2 + 1, [0.5, np.exp(1e4 * x[0])])).sum(),  # an infinity beside the padding
        lambda x: np.arctan(np.correlate(np.arange(1.0, 6), np.exp(1e4 * x), "full")).sum(),
    ],
)
def test_faults_that_long_runs_of_the_generator_found(function):
    points = np.random.default_rng(0).uniform(-2, 2, (16, 5))
    with np.errstate(over="ignore"):
        np.testing.assert_allclose(inlined(function).tapped(points).values, [function(x) for x in points], rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("threads", graded([64, 4], 0, 1))
def test_on_cuda_with_threads_that_share_a_point(threads, monkeypatch):
    monkeypatch.setattr("gpucs.kernels.objective._point_threads", lambda code: threads)
    with stand_in_gpu():
        tally = collections.Counter(outcome(seed, CUDA, 6) for seed in range(threads, threads + 6))
    assert tally.keys() <= {"equal", "refused", "doubted"} and tally["equal"] > 2
