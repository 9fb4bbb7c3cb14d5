"""The CUDA kernels, as far as they can be tested with no GPU, and then on one."""

import re

import pytest
import torch

import gpucs
import problems
from gpucs.kernels import cuda, generations
from gpucs.kernels.backend import BLOCK_THREADS
from tests.kernels.helpers import DMQL_OPTIONS, KERNELS, advanced, assert_equals_eager, bowl, uneven_box
from tests.kernels.on_threads import cuda_on_threads

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("error::gpucs.Notice")]
each_kernel = pytest.mark.parametrize("algorithm", KERNELS)


@each_kernel
@pytest.mark.parametrize(("dim", "population"), [(7, 9), pytest.param(45, 140, marks=pytest.mark.slow)])
def test_on_host_threads_it_equals_eager(algorithm, dim, population):
    with cuda_on_threads():
        assert_equals_eager(algorithm, dim=dim, population=population, generations=3)


@pytest.mark.parametrize("options", DMQL_OPTIONS)
def test_options_on_host_threads(options):
    with cuda_on_threads():
        assert_equals_eager("dmql-cs", options, generations=2)


@pytest.mark.slow
def test_a_long_objective_and_float32_on_host_threads():
    with cuda_on_threads():
        assert_equals_eager("jde", dim=10, function=problems.get("cec2013-f27", 10))
        assert_equals_eager("jde", dtype="float32", tolerance=1e-3, generations=2)


def test_many_generations_take_one_launch():
    with cuda_on_threads() as driver:
        search = advanced("kernel", "jde", generations=1)
        before = driver.launches
        search.advance(12)
    assert (search.generation, driver.launches - before) == (14, 1)


def test_a_kernel_that_fails_its_first_check_gives_way_to_torch(monkeypatch):
    true_read, settings = generations.read, {"population": 9, "max_evals": 4000, "seed": 0, "device": "cpu"}
    monkeypatch.setattr(generations, "read", lambda *names: true_read(*names).replace("* scale + base", "+ base"))
    with cuda_on_threads(), pytest.warns(gpucs.Notice, match="failed its check on this GPU") as notices:
        result = gpucs.minimize(bowl, uneven_box(7), "jde", **settings)
    assert len(notices) == 1 and result.path == "eager"
    assert result.fun == pytest.approx(gpucs.minimize(bowl, uneven_box(7), "jde", compile="off", **settings).fun)


def test_a_failed_launch_gives_way_to_torch():
    with cuda_on_threads() as driver, pytest.warns(gpucs.Notice, match="CUDA reported 701"):
        driver.cuLaunchKernel = lambda *arguments: (701,)
        assert gpucs.minimize(bowl, uneven_box(7), "jde", population=9, max_evals=4000, device="cpu").path == "eager"


@each_kernel
@pytest.mark.cuda_build
@pytest.mark.slow
@pytest.mark.parametrize(("name", "dim", "dtype"), [("cec2013-f28", 30, "float64"), ("rastrigin", 1000, "float32")])
def test_nvrtc_builds_it_within_the_devices_limits(algorithm, name, dim, dtype):
    with cuda_on_threads():
        path = advanced("kernel", algorithm, function=problems.get(name, dim), dim=dim, dtype=dtype, generations=0).path
    for source in (path.kernel.source, path.inlined.source):
        for architecture in ("sm_75", "sm_80", "sm_86", "sm_89", "sm_90"):
            binary, log = cuda.build(source, architecture)
            registers, stacks = re.findall(r"Used (\d+) registers", log), re.findall(r"(\d+) bytes stack frame", log)
            assert binary.startswith(b"\x7fELF") and "warning" not in log and "smem" not in log, log
            assert max(map(int, registers)) * BLOCK_THREADS <= 65536 and sum(map(int, stacks)) <= 4096, log


@each_kernel
@pytest.mark.gpu
def test_on_a_gpu_it_equals_eager(algorithm):
    assert_equals_eager(algorithm, dim=45, population=140, device=torch.device("cuda"))
