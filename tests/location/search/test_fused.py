"""The search's kernel against the torch step, on a CPU and as CUDA source on host threads."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.kernels import cpu, cuda, location, sources
from gpucs.location.search import fused
from gpucs.location.search.fused import kernel_of, site_sets
from gpucs.location.search.kernels import kernel_constants
from tests.cuda.stand_in import stand_in_gpu
from tests.cuda.test_kernels import assert_nvrtc_builds
from tests.helpers import CPU, random_problem, site_config
from tests.kernels.helpers import CUDA

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("error::gpucs.Notice")]
PAPER = {"lookahead": 3, "mutation_rate": 0.5, "survivors": "best-two", "abandon": "worst", "step_max": 2}
CASES = {  # the problem, its slots, the passes of swap search, and options
    "few centers": (lambda: random_problem(40, 5), 5, 2, {}),
    "many centers": (lambda: random_problem(200, 70, opening=500), 70, 2, {}),
    "few vacancies": (lambda: random_problem(40, None, opening=2e4), 10, 3, {}),
    "many vacancies": (lambda: random_problem(200, None, opening=3e3), 90, 2, {}),
    "look-ahead": (lambda: random_problem(40, 6), 6, 0, PAPER),
    "literal mutation": (lambda: random_problem(40, 6), 6, 1, {"mutation": "swap", "pa": 0.5}),
    "one center": (lambda: random_problem(9, 1), 1, 1, {}),
}


def started(case, compile, population=6, dtype=torch.float64, device=CPU):
    make, slots, passes, options = CASES[case]
    problem, config = make(), site_config(options=options, compile=compile, dtype=dtype)
    config = replace(config, device=device).with_kernels(has_capacities=False)
    if config.kernels:
        config.kernels.wait(np.inf)
    space = site_sets(problem, problem.candidates, slots, passes, config)
    search = config.search(space, space.cost, population, 3000)
    search.start(2)
    search.choose_stepper("off", kernel=kernel_of(search, config))
    return search


def assert_equals_torch(case, generations, **given):
    found, reference = (started(case, compile, **given) for compile in ("on", "off"))
    for search in (found, reference):
        search.advance(generations)
    assert (found.stepper.name, reference.stepper.name) == ("kernel", "eager")
    for name, expected in reference.blocks[0].state.items():
        assert torch.equal(found.blocks[0].state[name], expected), name
    assert np.array_equal(found.outcome()["history"], reference.outcome()["history"])
    return found


@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_torch_step(case):
    assert_equals_torch(case, 4)


@pytest.mark.slow
def test_in_float32():
    assert_equals_torch("look-ahead", 3, dtype=torch.float32)


@pytest.mark.slow
def test_on_a_gpu_a_generation_takes_five_launches_unless_they_would_be_too_long(monkeypatch):
    with stand_in_gpu() as driver:
        search = started("few centers", "on", device=CUDA)
        before = driver.launches
        search.advance(1)
        assert driver.launches - before == 5
        monkeypatch.setattr(fused, "MAX_BLOCK_WORK", 1)
        search = assert_equals_torch("few centers", 1, device=CUDA)
        before = driver.launches
        search.advance(1)
        assert driver.launches - before == 4 * 4 + 1  # 12 nests on three multiprocessors
    with stand_in_gpu(KERNEL_EXEC_TIMEOUT=1):
        assert started("few centers", "on", device=CUDA).stepper.name == "eager"


@pytest.mark.slow
def test_a_kernel_that_fails_its_first_check_gives_way_to_torch(monkeypatch):
    monkeypatch.setattr(
        sources, "read", lambda name, read=sources.read: read(name).replace("return fixed +", "return 1 +")
    )
    with stand_in_gpu(), pytest.warns(gpucs.Notice, match="failed its check on this GPU"):
        answer = gpucs.locate(problems.CITIES40, 6, runs=1, device="cuda")
    assert (answer.path, answer.cost) == ("eager", pytest.approx(44255.7844))


def test_one_build_serves_every_instance(monkeypatch):
    loaded = set()
    monkeypatch.setattr(cpu, "_load", lambda *key, load=cpu._load: loaded.add(key) or load(*key))
    gpucs.locate(problems.CITIES40, 3)
    builds = len(loaded)
    places = np.random.default_rng(0).random((150, 2))
    answers = [gpucs.locate(places, 70), gpucs.locate(places, fixed_cost=0.5, lat=0, lon=1, options={"M": 2})]
    assert len(loaded) == builds and {answer.path for answer in answers} == {"kernel"}


def test_with_no_compiler_it_says_so_once(monkeypatch):
    monkeypatch.setenv("CXX", "/nonexistent")
    with pytest.warns(gpucs.Notice, match="CXX names /nonexistent") as notices:
        answer = gpucs.locate(problems.CITIES40, 6, runs=2)
    assert len(notices) == 1 and (answer.path, answer.proven) == ("eager", True)


@pytest.mark.cuda_build
@pytest.mark.slow
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_nvrtc_builds_it_within_the_devices_limits(dtype):
    with stand_in_gpu(threads=cuda.MAX_THREADS):
        source = location.source_of("search", cuda.card_of(CUDA), dtype, kernel_constants("search"))
    assert_nvrtc_builds(source, "sm_80")


@pytest.mark.slow
@pytest.mark.gpu
@pytest.mark.parametrize("case", CASES)
def test_on_a_gpu_it_equals_the_torch_step(case):
    assert_equals_torch(case, 1, population=4, device=CUDA)
