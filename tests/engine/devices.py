import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from gpucs.engine.step import advance
from tests.helpers import map_tensors, step_arguments


class OnlyOn(TorchDispatchMode):
    """Fails on any operation that touches a tensor of another device."""

    def __init__(self, device_type, no_float64=False):
        super().__init__()
        self.device_type, self.no_float64 = device_type, no_float64

    def __torch_dispatch__(self, operation, types, arguments=(), keywords=None):
        result = operation(*arguments, **(keywords or {}))
        for tensor in tree_leaves((arguments, keywords, result)):
            if isinstance(tensor, torch.Tensor):
                assert tensor.device.type == self.device_type, f"{operation} touches a {tensor.device} tensor"
                assert not (self.no_float64 and tensor.dtype == torch.float64), f"{operation} uses float64"
        return result


def layout(state):
    return {name: (tensor.shape, tensor.dtype) for name, tensor in state.items()}


def assert_stays_on_meta(search, no_float64=False):
    """Meta tensors have no values, so any host read raises."""
    model, state, inputs = map_tensors(step_arguments(search), lambda tensor: tensor.to("meta"))
    with OnlyOn("meta", no_float64):
        assert layout(advance(model, state, inputs)) == layout(state)
