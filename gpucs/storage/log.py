"""A checkpoint that grows a line at a time, so that a kill loses nothing that was finished. See docs/formats.md."""

import functools
import json
import os
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from gpucs.errors import InputError
from gpucs.storage.files import PathLike, acquire, lock_beside, write_text
from gpucs.storage.manifest import check_same, make_manifest, parse_manifest

SYNC_SECONDS = 1.0  # a line reaches the system at once, and the disk at least so soon after the one before


class _Place(NamedTuple):
    """After the last whole line that was read or written."""

    end: int = 0
    line: bytes = b""
    lines: int = 0

    def after(self, line: bytes) -> "_Place":
        return _Place(self.end + len(line), line, self.lines + 1)


class _Claim:
    """This process's lock on a file, for as long as a log refers to it."""

    def __init__(self, path: Path) -> None:
        self.lock = acquire(lock_beside(path), path)
        self.process = os.getpid()
        self.turns = threading.RLock()


_shared_claims: weakref.WeakValueDictionary[tuple[int, Path], _Claim] = weakref.WeakValueDictionary()
_claiming = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_claiming.acquire, after_in_parent=_claiming.release, after_in_child=_claiming.release)


class Log:
    """JSON lines of the format `kind`, of which the first is the manifest. No other process can open it meanwhile.

    Call `begin`, and read all new `records` before an `append`. Logs with `is_shared` may have one file within a
    process, if they hold `turns` from any reading to the writing that follows.
    """

    def __init__(self, path: PathLike, kind: str, is_shared: bool = False) -> None:
        self.path = Path(path).resolve()  # the objective may change the folder
        self.kind = kind
        self._synced = 0.0
        self._place = _Place()
        with _claiming:
            claims: Any = _shared_claims if is_shared else {}
            key = os.getpid(), self.path
            if key in _shared_claims and not is_shared:
                raise InputError(f"An Optimizer has {self.path} open. Delete that optimizer, or name another file.")
            self._claim = claims[key] = claims.get(key) or _Claim(self.path)
        self.turns = self._claim.turns

    def close(self) -> None:
        del self._claim  # the lock frees itself with the last reference

    @functools.cached_property
    def stored(self) -> dict[str, Any] | None:
        """The manifest, if the file was there before `begin`."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file:
                return parse_manifest(file.readline(), self.kind, self.path)
        except OSError as error:
            raise InputError(f"Cannot read {self.path} ({error.strerror}). Name another file.") from None

    def begin(self, what: str, settings: dict[str, Any], more_keys: Callable[[], dict[str, Any]] = dict) -> None:
        """Refuses a stored file with other `settings`. A new one has them in its manifest, beside `more_keys`."""
        manifest = make_manifest(self.kind, settings)
        if self.stored:
            check_same(self.stored["settings"], manifest["settings"], what, self.path)
        else:
            write_text(self.path, json.dumps(manifest | more_keys()) + "\n")

    def _opened(self, mode: str) -> IO[bytes]:
        try:
            return self.path.open(mode)
        except FileNotFoundError:
            raise InputError(f"{self.path} has been moved or deleted since it was opened. Put it back.") from None

    def records(self) -> Iterator[dict[str, Any]]:
        """Those that it has not read yet. A last line that a kill has cut short is left out."""
        with self._opened("rb") as file:
            file.seek(self._place.end - len(self._place.line))
            if file.read(len(self._place.line)) != self._place.line:
                raise InputError(f"{self.path} has been replaced since it was opened. Open it again.")
            if self._place.lines == 0:
                self._place = self._place.after(file.readline())
            for line in file:
                if not line.endswith(b"\n"):
                    return
                try:
                    record = dict(json.loads(line))
                except (ValueError, TypeError):
                    number = self._place.lines + 1
                    raise InputError(f"{self.path} is damaged at line {number}. Delete that line to go on.") from None
                self._place = self._place.after(line)
                yield record

    def read_into(self, records: list[dict[str, Any]]) -> None:
        """Brings a list of all its `records` up to date, even if Ctrl-C has fallen between the file and the list."""
        if len(records) == self._place.lines - 1:
            records += self.records()
        else:
            self._place = _Place()
            records += list(self.records())[len(records) :]

    def append(self, record: dict[str, Any]) -> None:
        if os.getpid() != self._claim.process:
            raise InputError(
                f"{self.path} is in use by the process that this one was forked from. Go on there, or with a copy "
                "(copy.copy), which has no checkpoint."
            )
        line = (json.dumps(record) + "\n").encode()
        with self._opened("r+b") as file:
            file.seek(self._place.end)
            file.write(line)
            file.truncate()
            if time.monotonic() > self._synced + SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()
        self._place = self._place.after(line)
