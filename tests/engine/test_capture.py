"""The logic around CUDA graphs, on a CPU, with a stand-in that records operations and replays them without Python."""

import gc
import threading
import weakref

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gpucs
from gpucs.engine import stepper
from gpucs.engine.capture import WARM_UP, CudaGraphs, Replayer
from tests.helpers import Recorder, box_search, random_problem, site_search, sphere


class FakeGraphs(TorchDispatchMode):
    def __init__(self, device=None):
        super().__init__()
        self.operations, self.overwritten = [], []

    def warm_up(self, work):
        return work()

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        if operation in (torch.ops.aten._local_scalar_dense.default, torch.ops.aten.item.default):
            raise RuntimeError("operation not permitted when stream is capturing")
        if operation is torch.ops.aten.copy_.default:
            self.overwritten.append((arguments[0], arguments[0].clone()))
        result = operation(*arguments, **(keywords or {}))
        self.operations.append((operation, arguments, keywords or {}, result))
        return result

    def capture(self, work):
        assert not gc.isenabled()
        with FakeGraphs() as graph:
            work()
        for tensor, before in reversed(graph.overwritten):  # a real capture runs nothing
            tensor.copy_(before)
        return graph.replay

    def replay(self):
        for operation, arguments, keywords, result in self.operations:
            for old, new in zip(tree_leaves(result), tree_leaves(operation(*arguments, **keywords)), strict=True):
                if old.data_ptr() != new.data_ptr():
                    old.copy_(new)


def advanced(search, capture, monkeypatch, generations=8):
    monkeypatch.setattr(stepper, "CudaGraphs", FakeGraphs)
    search.start(1)
    search.stepper._replayers = {} if capture else None
    search.advance(generations)
    return search


@pytest.mark.parametrize(
    "make", [box_search, lambda: box_search("cspso"), lambda: site_search(random_problem(), passes=1)]
)
def test_replay_equals_eager_and_warm_up_is_inside_the_budget(make, monkeypatch):
    replayed, eager = advanced(make(), True, monkeypatch), advanced(make(), False, monkeypatch)
    assert replayed.stepper.captured and not eager.stepper.captured
    np.testing.assert_equal(replayed.snapshot(), eager.snapshot())
    assert replayed.outcome()["nfev"].tolist() == [replayed.spent] * 2


def test_results_share_no_memory_with_the_graph(monkeypatch):
    search = advanced(box_search(), True, monkeypatch)
    outcome = search.outcome()
    copies = {name: array.copy() for name, array in outcome.items()}
    search.advance(5)
    np.testing.assert_equal(outcome, copies)
    assert (search.outcome()["funs"] < copies["funs"]).all()


def test_a_host_read_falls_back_with_one_notice_and_loses_nothing(monkeypatch):
    def reading(x):
        return sphere(x) + 0 * x.sum().item()

    with pytest.warns(gpucs.Notice, match="could not be captured") as notices:
        search = advanced(box_search(function=reading), True, monkeypatch)
    assert len(notices) == 1 and not search.stepper.captured
    np.testing.assert_equal(search.snapshot(), advanced(box_search(), False, monkeypatch).snapshot())


def test_graphs_share_a_pool_and_end_with_their_search_with_no_collection(monkeypatch, tmp_path):
    graphs, pools = [], set()

    def watch(result):
        for replayer in (replayer for replayer in searches[0]().stepper._replayers.values() if replayer.captured):
            graphs.append(weakref.ref(replayer._replay.__self__))
            pools.add(id(replayer.graphs))

    def capturing(search, *mode, **details):
        searches.append(weakref.ref(search))
        search.stepper._replayers = {}

    searches = []
    monkeypatch.setattr(stepper, "CudaGraphs", FakeGraphs)
    monkeypatch.setattr("gpucs.engine.search.Search.choose_stepper", capturing)
    monkeypatch.setattr("gpucs.engine.memory.CPU_BLOCK_BYTES", 1)
    gc.disable()
    try:
        settings = {"runs": 2, "max_evals": 500, "callback": watch, "checkpoint": tmp_path / "saved.npz"}
        assert gpucs.minimize(sphere, [(-1, 1)] * 3, "cs", device="cpu", **settings).captured
        assert graphs and not any(graph() for graph in graphs) and len(pools) == 1
    finally:
        gc.enable()


def test_nothing_is_captured_beside_another_thread():
    done = threading.Event()
    (thread := threading.Thread(target=done.wait, daemon=True)).start()
    try:
        with pytest.raises(RuntimeError, match="other threads"):
            CudaGraphs.capture(None, pytest.fail)
    finally:
        done.set()
        thread.join()


def test_entries_that_trade_places_survive_the_copy_back():
    replayer = Replayer(lambda state: {"a": state["a"] + state["b"], "b": state["a"]}, FakeGraphs())
    state = {"a": torch.tensor([1]), "b": torch.tensor([0])}
    for _ in range(WARM_UP + 7):
        state = replayer(state)
    assert (int(state["a"]), int(state["b"])) == (89, 55)


@pytest.mark.parametrize(
    ("mode", "marked", "expected"), [("auto", False, False), ("on", False, True), ("off", True, True)]
)
def test_a_users_objective_is_captured_only_if_marked_or_asked_for(mode, marked, expected):
    objective = Recorder()
    objective.capturable = marked
    search = box_search(function=objective)
    search.start(2)
    search.device = torch.device("cuda")
    search.choose_stepper(mode, may_inline=False)
    assert (search.stepper._replayers is not None) == expected
