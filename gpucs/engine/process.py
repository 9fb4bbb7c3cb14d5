"""What a search shares with the rest of the process: the garbage collector, and other threads."""

import contextlib
import gc
import threading
from collections.abc import Iterator

# The threads that these packages start run none of the user's code.
BYSTANDERS = {"tqdm", "ipykernel", "IPython", "debugpy", "multiprocessing", "torch", "gpucs"}


@contextlib.contextmanager
def gc_disabled() -> Iterator[None]:
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()


def is_alone() -> bool:
    """Whether no other thread could be printing, or using a GPU."""
    others = (thread for thread in threading.enumerate() if thread is not threading.current_thread())
    origins = (getattr(getattr(thread, "_target", None) or type(thread), "__module__", None) for thread in others)
    return all(str(origin).partition(".")[0] in BYSTANDERS for origin in origins)
