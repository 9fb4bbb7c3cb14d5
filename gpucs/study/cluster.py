"""The executor of a Dask cluster that someone else has started, for the command line."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from gpucs.errors import InputError, notify

CONNECT_SECONDS = 3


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
