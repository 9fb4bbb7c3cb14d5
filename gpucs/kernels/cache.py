"""Built kernels: on disk, in a folder that is private to the user, and loaded in this process."""

import functools
import hashlib
import os
import threading
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import TypeVar

from gpucs.errors import notify
from gpucs.storage.files import atomic

DIGEST_BYTES = 32
Loaded = TypeVar("Loaded")

_locks: dict[Hashable, threading.Lock] = {}
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_locks.clear)  # the threads that hold them are gone there


def once(load: Callable[..., Loaded]) -> Callable[..., Loaded]:
    """Like `functools.cache`, but a thread waits for another that is making the same call."""
    remembered = functools.cache(load)

    @functools.wraps(load)
    def waiting(*arguments: Hashable) -> Loaded:
        with _locks.setdefault(arguments, threading.Lock()):
            return remembered(*arguments)

    waiting.cache_clear = remembered.cache_clear  # type: ignore[attr-defined]
    return waiting


def cache_folder() -> Path:
    named = os.environ.get("GPUCS_CACHE")
    return Path(named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpucs")


def _private_folder() -> Path:
    """What is in it will be run, so nobody else may be able to write there."""
    folder = cache_folder() / "kernels"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = folder.stat()
    if hasattr(os, "getuid") and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"other users can write to {folder}")
    return folder


_unusable: set[str] = set()  # the faults that the user has been told of


def cached(key: str, build: Callable[[], bytes]) -> bytes:
    """What `build` returns. `key` holds all that decides it. A damaged entry is built anew, and never loaded."""
    name = hashlib.sha256(key.encode()).hexdigest()
    binary = None
    try:
        path = _private_folder() / name
        stored = path.read_bytes() if path.exists() else b""
        if hashlib.sha256(stored[DIGEST_BYTES:]).digest() == stored[:DIGEST_BYTES]:
            return stored[DIGEST_BYTES:]
        binary = build()
        with atomic(path) as file:
            file.write(hashlib.sha256(binary).digest() + binary)
    except (OSError, RuntimeError) as error:  # the second where there is no home folder
        binary = binary or build()
        cause = getattr(error, "strerror", None) or str(error)
        if cause not in _unusable:
            _unusable.add(cause)
            notify(
                f"Kernels cannot be cached ({cause}), so they are built anew. Set GPUCS_CACHE to a folder of your own."
            )
    return binary
