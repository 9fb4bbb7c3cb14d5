"""The CUDA kernels and their launches, behind the stand-in for a GPU, and as NVRTC builds them."""

import functools
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import gpucs
import problems
from gpucs.errors import DeviceLost
from gpucs.kernels import arguments, cuda, sources
from gpucs.storage.checkpoint import read_checkpoint
from tests.algorithms.ports import PORTS
from tests.cuda.stand_in import stand_in_gpu
from tests.kernels.helpers import (
    CUDA,
    DMQL_OPTIONS,
    KERNELS,
    advanced,
    assert_equals_eager,
    bowl,
    fit,
    sources_for,
    subclass,
    uneven_box,
)

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("error::gpucs.Notice", "ignore:Resumed")]
SETTINGS = {"population": 9, "max_evals": 400, "seed": 0, "compile": "on", "device": "cuda"}


@pytest.mark.parametrize("options", DMQL_OPTIONS)
def test_options(options):
    with stand_in_gpu():
        assert_equals_eager("dmql-cs", options, generations=2, device=CUDA)


@pytest.mark.slow
@pytest.mark.parametrize(("dim", "function"), [(10, problems.get("cec2013-f27", 10)), (4, fit), (1, bowl)])
def test_objectives_for_many_threads_and_for_one(dim, function):
    with stand_in_gpu(threads=256):
        assert_equals_eager("jde", dim=dim, function=function, generations=2, device=CUDA)


@pytest.mark.slow
def test_float32():
    with stand_in_gpu():
        assert_equals_eager("jde", dtype="float32", tolerance=1e-3, generations=2, device=CUDA)


@pytest.mark.slow
def test_tiles_global_memory_and_the_size_of_a_block_change_no_result():
    found = {}
    for kilobytes, threads in ((99, 128), (18, 64), (4, 32)):
        with stand_in_gpu(threads=threads, MAX_SHARED_MEMORY_PER_BLOCK_OPTIN=kilobytes << 10) as driver:
            search = advanced("kernel", "dmql-cs", population=25, generations=2, device=CUDA)
            found[driver.last_shared_bytes] = search.snapshot()
    whole, tiled, in_global_memory = found
    assert whole > 18 << 10 >= tiled > 4 << 10 and in_global_memory == cuda.ALIGNMENT
    np.testing.assert_equal(found[tiled], found[whole])
    np.testing.assert_equal(found[in_global_memory], found[whole])


@pytest.mark.slow
def test_more_runs_than_multiprocessors_share_them_in_smaller_blocks_with_equal_results():
    settings = SETTINGS | {"population": 25, "max_evals": 2000}
    results = []
    launches = []
    with stand_in_gpu(threads=128, MAX_SHARED_MEMORY_PER_BLOCK_OPTIN=50 << 10) as driver:
        for runs in (3, 6, 12, 15):
            results.append(gpucs.minimize(bowl, uneven_box(7), runs=runs, **settings))
            launches.append((driver.last_blocks, driver.last_threads, driver.last_shared_bytes))
    blocks, threads, shared_bytes = zip(*launches, strict=True)
    assert (
        blocks[:3] == (3, 6, 12)
        and threads[:3] == (128, 64, 32)
        and 4 * shared_bytes[2] < 50 << 10 < 2 * shared_bytes[0]
    )
    assert shared_bytes[3] > shared_bytes[2]  # five runs take two waves, and then three blocks are enough
    for result in results[1:]:
        np.testing.assert_equal(result.xs[:3], results[0].xs)


def test_many_generations_take_one_launch_of_as_many_blocks_as_fit_the_card():
    with stand_in_gpu() as driver:
        gpucs.minimize(bowl, uneven_box(7), "jde", runs=14, **SETTINGS)
        assert driver.last_blocks == 3 * 4
        search = advanced("kernel", "jde", generations=1, device=CUDA)
        before = driver.launches
        search.advance(12)
        assert (search.generation, driver.launches - before, driver.last_stream) == (14, 1, 1)


def test_a_kernel_that_fails_its_first_check_gives_way_to_torch(monkeypatch):
    monkeypatch.setattr(sources, "read", lambda name, read=sources.read: read(name).replace("limit > x ?", "true ?"))
    with stand_in_gpu(), pytest.warns(gpucs.Notice, match="failed its check on this GPU") as notices:
        result = gpucs.minimize(bowl, uneven_box(7), "jde", **SETTINGS)
    assert len(notices) == 1 and result.path != "kernel"
    expected = gpucs.minimize(bowl, uneven_box(7), "jde", **SETTINGS | {"device": "cpu", "compile": "off"})
    assert result.fun == pytest.approx(expected.fun)


def test_a_refused_launch_gives_way_to_torch():
    with stand_in_gpu() as driver, pytest.warns(gpucs.Notice, match="CUDA_ERROR_LAUNCH_OUT_OF_RESOURCES"):
        driver.launch_status = 701
        assert gpucs.minimize(bowl, uneven_box(7), "jde", **SETTINGS).path != "kernel"


def test_arguments_of_another_size_are_refused(monkeypatch):
    def shorter(source):
        return arguments.StructLayout(dict([*arguments.layout_of(source).fields.items()][:-1]))

    monkeypatch.setattr(cuda, "layout_of", shorter)
    with stand_in_gpu(), pytest.warns(gpucs.Notice, match="bytes of arguments"):
        assert gpucs.minimize(bowl, uneven_box(7), "jde", **SETTINGS).path != "kernel"


def test_a_fault_that_ends_cuda_gives_one_message_and_leaves_the_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("gpucs.optimize.monitor.CHECKPOINT_SECONDS", 0)
    settings = SETTINGS | {"checkpoint": tmp_path / "saved.npz"}
    with stand_in_gpu() as driver, pytest.raises(DeviceLost, match=r"ILLEGAL_ADDRESS.*device 'cpu'"):

        def fail_later(so_far):
            driver.sticky_status = 700 * (so_far.nit == 3)

        gpucs.minimize(bowl, uneven_box(7), "jde", callback=fail_later, **settings)
    assert read_checkpoint(settings["checkpoint"])[1]["0/state/generation"].item() == 4
    resumed = gpucs.minimize(bowl, uneven_box(7), "jde", **settings | {"device": "cpu"})
    assert resumed.fun == pytest.approx(gpucs.minimize(bowl, uneven_box(7), "jde", **SETTINGS | {"device": "cpu"}).fun)


def test_a_card_that_is_newer_than_nvrtc_gets_ptx():
    with stand_in_gpu():
        assert [cuda.architecture_for(each) for each in (75, 80, 130)] == ["sm_75", "sm_80", "compute_80"]


@pytest.mark.cuda_build
@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*KERNELS, *PORTS, subclass("dmql-cs"), subclass("l-shade")])
@pytest.mark.parametrize(
    ("name", "dim", "dtype", "architectures"),
    [("cec2013-f12", 30, "float64", ["sm_75", "compute_80"]), ("rastrigin", 1000, "float32", ["sm_90"])],
)
def test_nvrtc_builds_it_within_the_devices_limits(algorithm, name, dim, dtype, architectures):
    with stand_in_gpu(threads=cuda.MAX_THREADS):
        search = advanced(
            "eager", algorithm, function=problems.get(name, dim), dim=dim, dtype=dtype, generations=0, device=CUDA
        )
        wanted = sources_for(search)
    for source in wanted:
        for architecture in architectures:
            assert_nvrtc_builds(source, architecture)


@functools.cache
def clean_process():
    """NVRTC calls private functions of any driver that is loaded, and the stand-in has none."""
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


def assert_nvrtc_builds(source, architecture):
    binary, log = clean_process().submit(cuda.build, source, architecture).result()
    assert "warning" not in log, log
    if architecture.startswith("compute"):
        assert b".entry entry" in binary
        return
    registers, stacks = re.findall(r"Used (\d+) registers", log), re.findall(r"(\d+) bytes stack frame", log)
    threads = int(re.search(r"MAX_THREADS = (\d+)", source.headers()["generated/config.h"])[1])
    assert binary.startswith(b"\x7fELF")
    assert max(map(int, registers)) * threads <= 65536 and sum(map(int, stacks)) <= 4096, log
