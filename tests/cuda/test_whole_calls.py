"""The front doors under CUDA's rules for devices, and the choice that `device="auto"` makes."""

import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import torch

import gpucs
import problems
from gpucs.cli.selftest import describe_placement
from gpucs.engine import devices
from gpucs.kernels import cuda
from gpucs.location.search import config
from gpucs.study import cards
from tests.cuda.stand_in import stand_in_gpu
from tests.helpers import Recorder

pytestmark = [pytest.mark.compiler, pytest.mark.filterwarnings("error::gpucs.Notice", "ignore:Resumed")]
BOX = [(-5, 5)] * 7
SHIFT = torch.linspace(-1, 1, 7, dtype=torch.float64)
SMALL = {"population": 9, "max_evals": 500, "runs": 3, "seed": 0}


def shifted(x):
    return ((x - SHIFT) ** 2 * torch.arange(1, 8)).sum(-1)


@pytest.fixture
def driver(monkeypatch):
    """A GPU that small jobs are worth."""
    monkeypatch.setattr(devices, "WORK_OF_A_CORE", 1)
    monkeypatch.setattr(devices, "MIN_GPU_GAIN", 0.35)
    monkeypatch.setattr("gpucs.engine.stepper.WORK_THAT_REPAYS_A_KERNEL", 0)
    with stand_in_gpu(cards=2) as driver:
        yield driver


@pytest.mark.parametrize(("device", "compile", "path"), [("auto", "auto", "kernel"), ("cuda", "off", "eager")])
def test_an_objective_with_cpu_tensors_runs_on_the_gpu(driver, device, compile, path, tmp_path):
    settings = SMALL | {"x0": [1] * 7, "target": 1e-9}
    expected = gpucs.minimize(shifted, BOX, device="cpu", compile="off", **settings)
    settings |= {"device": device, "compile": compile, "checkpoint": tmp_path / "saved.npz"}
    gpucs.minimize(shifted, BOX, callback=lambda so_far: True, **settings)
    found = gpucs.minimize(shifted, BOX, **settings)
    assert (found.device, found.path) == ("cuda", path)
    np.testing.assert_allclose(found.xs, expected.xs, rtol=1e-9)


def test_what_cannot_be_inlined_and_a_single_run_stay_on_the_cpu(driver):
    objective = Recorder(shifted)
    assert gpucs.minimize(objective, BOX, **SMALL).device == "cpu" and len(objective.points) == 3 * 459
    assert gpucs.minimize(shifted, BOX, **SMALL | {"runs": 1}).device == "cpu"


def test_an_objective_with_cuda_tensors_gets_its_points_there(driver):
    layer = torch.ones(7, dtype=torch.float64, device="cuda")
    objective = Recorder(lambda x: ((x - layer) ** 2).sum(-1))
    assert gpucs.minimize(objective, BOX, **SMALL | {"runs": 1}).device == "cuda:0"
    assert objective.points.is_cuda
    unseen = gpucs.minimize(lambda x: ((x - torch.ones(7, device="cuda")) ** 2).sum(-1), BOX, **SMALL)
    assert unseen.fun == pytest.approx(gpucs.minimize(objective, BOX, **SMALL).fun)


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_solve(driver, device):
    result = gpucs.solve(shifted, BOX, inputs="torch", device=device, max_evals=300, seed=0)
    assert result.fun == pytest.approx(float(shifted(torch.tensor(result.x)[None]))) and result.fun < 20


def fits_on(device):
    given = {"device": device, "seed": 0, "max_evals": 150}
    return gpucs.solve_many(lambda x, y: ((x - y) ** 2).sum(), BOX[:2], [[1.0, 2.0], [3.0, -1.0]], **given)


@pytest.mark.slow
def test_solve_many_keeps_each_problems_data_on_the_gpu(driver):
    found = fits_on("cuda")
    assert driver.touched_cards and found.path == "kernel" and found.x == pytest.approx(np.array([[1, 2], [3, -1]]))


@pytest.mark.slow
@pytest.mark.parametrize("door", ["solve", "solve_many"])
def test_a_kernel_that_fails_its_first_check_gives_way_to_the_cpus(driver, door, monkeypatch):
    def search(device):
        return gpucs.solve(np.square, BOX[:1], device=device, seed=0) if door == "solve" else fits_on(device)

    monkeypatch.setattr("gpucs.engine.verifying._agree", lambda *_: False)
    with pytest.warns(gpucs.Notice, match="failed its check on this GPU.*runs on the CPU"):
        found = search("cuda")
    assert found.path == "kernel" and found.x.tolist() == search("cpu").x.tolist()


@pytest.mark.slow
def test_a_sweeps_values_of_m_run_side_by_side_in_their_own_streams(driver, monkeypatch):
    meeting, streams, launch = threading.Barrier(3, timeout=200), set(), cuda.CudaEntry.launch

    def meet_first(function, *arguments):
        if (stream := torch.cuda.current_stream(None).cuda_stream) not in streams:
            streams.add(stream)
            meeting.wait()
        launch(function, *arguments)

    monkeypatch.setattr(cuda.CudaEntry, "launch", meet_first)
    found = gpucs.sweep(shifted, BOX, {"M": [1, 2, 3]}, **SMALL).rows
    expected = gpucs.sweep(shifted, BOX, {"M": [1, 2, 3]}, device="cpu", compile="off", **SMALL).rows
    assert len(streams) == 3
    np.testing.assert_allclose(found["fun"], expected["fun"], rtol=1e-9)


@pytest.mark.slow
def test_a_comparison(driver, tmp_path):
    suite = {"shifted": (shifted, BOX), "sphere": problems.get("sphere", 7)}
    found = gpucs.compare(["jde", "iga"], suite, out=tmp_path, **SMALL)
    assert driver.last_blocks == 3
    expected = gpucs.compare(["jde", "iga"], suite, device="cpu", compile="off", **SMALL)
    np.testing.assert_allclose(found.means, expected.means, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("given", [{"p": 3}, {"fixed_cost": 1.0}, {"p": 3, "capacity": 9}])
def test_locate(driver, given):
    places = np.random.default_rng(0).random((20, 2))
    found = gpucs.locate(places, runs=1, **given)
    assert found.device == ("cpu" if "capacity" in given else "cuda")
    assert found.cost == pytest.approx(gpucs.locate(places, runs=1, device="cpu", **given).cost)


@pytest.mark.parametrize(
    ("threads", "slowdown", "places", "advice"),
    [
        (2, 2, ["cpu", "cpu", "cuda"], "gains little"),
        (8, 64, ["cpu"] * 3, "pays"),
        (96, 2, ["cpu"] * 3, "gains"),
    ],
)
def test_the_choice_follows_the_job_and_the_card(threads, slowdown, places, advice, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: threads)
    with stand_in_gpu(MULTIPROCESSOR_COUNT=108, SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO=slowdown):
        *found, float32 = describe_placement().values()
        assert found == places and float32.startswith(advice)
        assert gpucs.minimize(shifted, BOX, **SMALL | {"runs": 30}).device == "cpu"  # it is too short


def number_after(meeting):
    number = cards._worker_number(os.getpid())
    meeting.wait(100)
    return number


@pytest.mark.slow
def test_workers_take_their_own_cards(driver, monkeypatch):
    context = multiprocessing.get_context("fork")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as pool:
        assert len(set(pool.map(number_after, [manager.Barrier(2)] * 2))) == 2


@pytest.mark.parametrize("device", ["auto", "cuda"])
def test_a_worker_touches_no_card_but_its_own(driver, device, monkeypatch):
    probed = set()
    monkeypatch.setattr(devices, "_fault_of", lambda card: probed.add(str(card)))
    monkeypatch.setattr(cards, "_worker_number", lambda process: 3)
    with ThreadPoolExecutor(1) as pool:
        gpucs.sweep(shifted, BOX, {"gamma": [0.5]}, executor=pool, device=device, **SMALL)
    assert (driver.last_card, driver.touched_cards, probed) == (1, 0b10, {"cuda:1"})


@pytest.mark.parametrize(
    ("jobs", "core_seconds", "slowdown", "kernel", "place"),
    [
        (108, 24, 2, devices.BOX_KERNEL, "cpu"),  # 3 s on the CPU, which is less than starting CUDA and building
        (108, 80, 2, devices.BOX_KERNEL, "cuda"),
        (108, 80, 64, devices.BOX_KERNEL, "cpu"),
        (108, 8000, 64, devices.BOX_KERNEL, "cuda"),
        (30, 8000, 2, devices.BOX_KERNEL, "cpu"),  # 30 multiprocessors are worth 9 cores
        (24, 80, 2, config.SEARCH_KERNEL, "cpu"),
        (24, 800, 64, config.SEARCH_KERNEL, "cuda"),
    ],
)
def test_the_choice_counts_the_build_and_a_multiprocessors_worth(
    jobs, core_seconds, slowdown, kernel, place, monkeypatch
):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 8)
    with stand_in_gpu(MULTIPROCESSOR_COUNT=108, SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO=slowdown):
        work = core_seconds * devices.WORK_OF_A_CORE
        assert devices.device_for_kernel(jobs, work, torch.float64, kernel).type == place


@pytest.mark.slow
def test_a_long_location_search_takes_the_gpu_beside_eight_threads(monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 8)
    monkeypatch.setattr(devices, "WORK_OF_A_CORE", 1)
    with stand_in_gpu(MULTIPROCESSOR_COUNT=108, SINGLE_TO_DOUBLE_PRECISION_PERF_RATIO=64):
        assert gpucs.locate(np.random.default_rng(0).random((20, 2)), p=3, runs=1).device == "cuda"
