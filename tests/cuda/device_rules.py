"""CUDA's rules for devices, on real values. A tensor that is "on a GPU" is a CPU tensor whose storage is marked so."""

import contextlib
import threading
from unittest.mock import patch

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map

CPU = torch.device("cpu")
FOLLOW_THE_FIRST = {"view_as", "expand_as", "reshape_as", "copy_", "new_tensor", "__setitem__", "__getitem__"}


def device_of(tensor):
    with torch._C.DisableTorchFunction():
        return getattr(tensor.untyped_storage(), "pretended_device", CPU)


def _named_device(item):
    if isinstance(item, torch.device) or (isinstance(item, str) and item.startswith(("cpu", "cuda"))):
        device = torch.device(item)
        return torch.device("cuda", device.index or 0) if device.type == "cuda" else device
    return None


def _destination(name, arguments, keywords):
    """The device that a call names, if any."""
    if name in ("cpu", "cuda"):
        return _named_device(name)
    if name == "to" and len(arguments) > 1:
        return device_of(arguments[1]) if isinstance(arguments[1], Tensor) else _named_device(arguments[1])
    return _named_device(keywords.get("device"))


def _common_device(name, tensors):
    """A CPU's single numbers may join tensors of any device, and its indices may index them."""
    devices = {device_of(each) for each in tensors if each.ndim or device_of(each) != CPU}
    if name in FOLLOW_THE_FIRST:
        if name.endswith("item__") and device_of(tensors[0]) == CPU and devices - {CPU}:
            raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor (cpu)")
        return device_of(tensors[0])
    if len(devices) > 1:
        raise RuntimeError(f"Expected all tensors to be on the same device, but {name} found cuda:0 and cpu!")
    return devices.pop() if devices else CPU


class DeviceRules(TorchFunctionMode):
    def __torch_function__(self, function, types, arguments=(), keywords=None):
        name, keywords = getattr(function, "__name__", ""), keywords or {}
        if name == "__get__" and function.__self__ in (Tensor.device, Tensor.is_cuda, Tensor.is_cpu):
            device = device_of(arguments[0])
            return {"device": device, "is_cuda": device != CPU, "is_cpu": device == CPU}[function.__self__.__name__]
        if function is torch.device:
            return function(*arguments, **keywords)
        tensors = [each for each in tree_leaves((arguments, keywords)) if isinstance(each, Tensor)]
        destination = _destination(name, arguments, keywords)
        device = destination or _common_device(name, tensors)
        if name in ("numpy", "__array__") and device != CPU:
            raise TypeError("can't convert cuda:0 device type tensor to numpy. Use Tensor.cpu() first.")
        if destination:
            function = Tensor.cpu if name == "cuda" else function
            arguments, keywords = tree_map(lambda each: CPU if _named_device(each) else each, (arguments, keywords))
        result = function(*arguments, **keywords)
        if destination and any(result is each and device_of(each) != device for each in tensors):
            result = result.clone()
        for tensor in result if isinstance(result, tuple | list) else [result]:
            if isinstance(tensor, Tensor) and device != CPU:
                tensor.untyped_storage().pretended_device = device
        return result


@contextlib.contextmanager
def device_rules():
    """In this thread, and in those that are started meanwhile."""

    def run(thread, run=threading.Thread.run):
        with DeviceRules():
            run(thread)

    with DeviceRules(), patch.object(threading.Thread, "run", run):
        yield
