"""Executors for the command line: local processes, or a Dask cluster that someone else has started."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor

import torch

from gpucs.errors import InputError, notify

CONNECT_SECONDS = 3


def _start_worker(threads: int) -> None:
    torch.set_num_threads(threads)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends a worker at once, with no traceback

    def end_with_parent() -> None:  # or a killed study would leave its workers running
        parent = multiprocessing.parent_process()
        if parent:
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


def local_workers(count: int) -> ProcessPoolExecutor:
    """`count` processes that share this one's threads between them."""
    threads = max(1, torch.get_num_threads() // count)
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _start_worker, (threads,))


@contextlib.contextmanager
def dask_workers(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Run: pip install "dask[distributed]" (the extra `dask`).') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Start one with `dask scheduler`, and give the "
            "address that it prints."
        ) from None
    with client:
        if not client.nthreads():
            notify(f"The scheduler has no workers yet, so the study waits. Start one with `dask worker {address}`.")
        yield client.get_executor(pure=False)
