import weakref

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import gpucs
import problems
from gpucs.algorithms import ALGORITHMS
from gpucs.engine import devices, memory
from gpucs.engine.step import advance
from tests.helpers import box_search, sphere, step_arguments


class Peak(TorchDispatchMode):
    """The most bytes that the tensors made under it hold at once."""

    def __init__(self):
        super().__init__()
        self.live, self.bytes = {}, 0

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        def storages(tree):
            return {
                leaf.untyped_storage().data_ptr(): leaf.untyped_storage()
                for leaf in tree_leaves(tree)
                if torch.is_tensor(leaf)
            }

        result, given = operation(*arguments, **(keywords or {})), storages((arguments, keywords))
        for address, storage in storages(result).items():
            if address not in given and address not in self.live:
                self.live[address] = storage.nbytes()
                weakref.finalize(storage, self.live.pop, address, None)
        self.bytes = max(self.bytes, sum(self.live.values()))
        return result


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_block_on_a_gpu_has_room_for_its_step_twice_over(algorithm, monkeypatch):
    monkeypatch.setattr("gpucs.engine.tensors._is_eager_cpu", lambda tensor: False)
    problem = problems.get("cec2013-f28", 30)
    model, state, inputs = step_arguments(box_search(algorithm, None, problem, problem.bounds, population=30))
    with Peak() as peak:
        advance(model, state, inputs)
    points = 2 * max(model.algorithm.evaluations(30), 30) * 30 * 8
    assert 2 * (peak.bytes + sum(tensor.nbytes for tensor in state.values())) <= memory.GPU_COPIES * points


def test_a_job_that_cannot_fit_is_refused_before_it_allocates(tmp_path):
    bounds = [(-5, 5)] * 100_000
    with Peak() as peak:
        with pytest.raises(gpucs.InputError, match=r"population of 1,800,000 .* GB are free .* Lower the population"):
            gpucs.minimize(sphere, bounds, "l-shade")
        with pytest.raises(gpucs.InputError, match="GB are free"):
            gpucs.sweep(sphere, bounds, {"memory": [6]}, algorithm="l-shade", out=tmp_path / "study")
    assert peak.bytes < 1e6 and not (tmp_path / "study").exists()


def test_a_card_that_torch_cannot_run_gives_way_to_the_cpu(monkeypatch):
    def ones(*shape, device):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device\nand more")

    monkeypatch.setattr(devices, "_fault_of", devices._fault_of.__wrapped__)
    for name, stand_in in (("cuda.is_available", lambda: True), ("cuda.device_count", lambda: 1), ("ones", ones)):
        monkeypatch.setattr(f"torch.{name}", stand_in)
    with pytest.warns(gpucs.Notice, match="no kernel image.*runs on the CPU"):
        assert devices.gpu_or_cpu().type == "cpu"
    with pytest.raises(gpucs.InputError, match="no kernel image"):
        devices.check_device("cuda")
