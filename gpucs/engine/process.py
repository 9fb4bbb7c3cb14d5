"""What a search shares with the rest of the process: the garbage collector, warnings, forks and other threads."""

import contextlib
import gc
import os
import threading
import types
import warnings
from collections.abc import Iterator
from typing import Any

import torch

# The threads that these packages start run none of the user's code.
BYSTANDERS = {"tqdm", "ipykernel", "IPython", "debugpy", "multiprocessing", "torch", "gpucs"}
MAX_REACHED = 20_000  # objects that are searched for what a function holds

if hasattr(os, "register_at_fork"):
    # A forked child inherits torch's pool of threads without the threads, and would wait for them for ever.
    os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


@contextlib.contextmanager
def gc_disabled() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


@contextlib.contextmanager
def ignoring_warnings(message: str = "", module: str = "") -> Iterator[None]:
    """The filters are put back afterwards. That is not safe beside other threads, so there the warnings pass."""
    if not is_alone():
        yield
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, module=module)
        yield


def is_alone() -> bool:
    """Whether no other thread could be printing, or using a GPU."""
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    origins = (getattr(getattr(thread, "_target", None) or type(thread), "__module__", None) for thread in others)
    return all(str(origin).partition(".")[0] in BYSTANDERS for origin in origins)


def reachable(function: Any) -> Iterator[Any]:
    """The objects that it holds or names, the nearest first. Classes and modules are not looked into."""
    reached = [function]
    seen = {id(function)}
    for item in reached:
        yield item
        if isinstance(item, types.FunctionType):
            named = (item.__globals__.get(name) for name in item.__code__.co_names)
            members = [*named, item.__closure__, item.__defaults__, item.__kwdefaults__]
        elif isinstance(item, type | types.ModuleType) or hasattr(type(item), "capturable"):  # the last suit any device
            continue
        else:
            members = gc.get_referents(item)
        new = [each for each in members[: MAX_REACHED - len(reached)] if id(each) not in seen]
        seen.update(map(id, new))
        reached += new
