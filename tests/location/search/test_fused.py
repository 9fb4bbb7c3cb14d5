"""The search's kernel against the torch step, on a CPU and as CUDA source on host threads."""

import re
from dataclasses import replace

import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.kernels import cpu, cuda, location
from gpucs.kernels.backend import BLOCK_THREADS
from gpucs.location.search.evolve import kernel_of
from gpucs.location.search.fused import site_sets
from tests.helpers import CPU, random_problem, site_effort
from tests.kernels.on_threads import OnThreads, cuda_on_threads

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
    problem, effort = make(), site_effort(options=options, compile=compile, dtype=dtype)
    effort = replace(effort, device=device).building(has_capacities=False)
    if effort.kernels:
        effort.kernels.wait(np.inf)
    space = site_sets(problem, problem.candidates, slots, passes, effort)
    search = effort.search(space, space.cost, population, 3000)
    search.start(2)
    search.choose_path("off", kernel=kernel_of(search, effort))
    return search


def assert_equals_torch(case, generations, **given):
    fused, twin = (started(case, compile, **given) for compile in ("on", "off"))
    for search in (fused, twin):
        search.advance(generations)
    assert (fused.path.name, twin.path.name) == ("kernel", "eager")
    for name, expected in twin.blocks[0].state.items():
        assert torch.equal(fused.blocks[0].state[name], expected), name
    assert np.array_equal(fused.outcome()["history"], twin.outcome()["history"])
    return fused


@pytest.mark.parametrize("case", CASES)
def test_it_equals_the_torch_step(case):
    assert_equals_torch(case, 4)


@pytest.mark.slow
def test_in_float32():
    assert_equals_torch("look-ahead", 3, dtype=torch.float32)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    ["few vacancies", *(pytest.param(case, marks=pytest.mark.thorough) for case in ("many centers", "look-ahead"))],
)
def test_on_host_threads_it_equals_the_torch_step_in_five_launches(case):
    with cuda_on_threads() as driver:
        search = assert_equals_torch(case, 1, population=4)
        before = driver.launches
        search.advance(1)
    assert driver.launches - before == 5


@pytest.mark.slow
def test_a_kernel_that_fails_its_first_check_gives_way_to_torch(monkeypatch):
    true_read = location.read
    monkeypatch.setattr(location, "read", lambda *names: true_read(*names).replace("return fixed +", "return 1 +"))
    with cuda_on_threads(), pytest.warns(gpucs.Notice, match="failed its check on this GPU"):
        answer = gpucs.locate(problems.CITIES40, 6, runs=1)
    assert (answer.path, answer.cost) == ("eager", pytest.approx(44255.7844))


def test_one_build_serves_every_instance():
    gpucs.locate(problems.CITIES40, 3)
    builds = cpu._load.cache_info().misses
    places = np.random.default_rng(0).random((150, 2))
    answers = [gpucs.locate(places, 70), gpucs.locate(places, fixed_cost=0.5, lat=0, lon=1, options={"M": 2})]
    assert cpu._load.cache_info().misses == builds and {answer.path for answer in answers} == {"kernel"}


def test_with_no_compiler_it_says_so_once(monkeypatch):
    monkeypatch.setenv("CXX", "/nonexistent")
    with pytest.warns(gpucs.Notice, match="no C\\+\\+ compiler") as notices:
        answer = gpucs.locate(problems.CITIES40, 6, runs=2)
    assert len(notices) == 1 and (answer.path, answer.proven) == ("eager", True)


@pytest.mark.cuda_build
@pytest.mark.slow
@pytest.mark.parametrize("dtype", [torch.float64, torch.float32])
def test_nvrtc_builds_it_within_the_devices_limits(dtype):
    for architecture in ("sm_75", "sm_80", "sm_90"):
        binary, log = cuda.build(location.source_of("search", OnThreads(CPU), dtype), architecture)
        registers, stacks = re.findall(r"Used (\d+) registers", log), re.findall(r"(\d+) bytes stack frame", log)
        assert binary.startswith(b"\x7fELF") and "warning" not in log and "smem" not in log, log
        assert max(map(int, registers)) * BLOCK_THREADS <= 65536 and sum(map(int, stacks)) <= 4096, log


@pytest.mark.gpu
@pytest.mark.parametrize("case", CASES)
def test_on_a_gpu_it_equals_the_torch_step(case):
    assert_equals_torch(case, 3, device=torch.device("cuda"))
