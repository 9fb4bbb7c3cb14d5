"""Writing files so that a crash leaves the old one or the new one, and text stays text."""

import contextlib
import csv
import json
import math
import os
import re
import time
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

from gpucs.errors import FilesInUse, InputError, StaleFilesWarning, notify

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
PARTIAL = ".partial"
DAMAGE = (zipfile.BadZipFile, ValueError, EOFError, KeyError, NotImplementedError, RuntimeError, OSError)
_FORBIDDEN = re.compile("[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ud800-\\udfff\\ufffe\\uffff]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
RETRY_SECONDS = (0.05, 0.15, 0.3)  # a virus scanner or an indexer holds a file for a moment

# Within `writing_outputs`: the files that are in use, each with the content that it should have had.
_in_use: ContextVar[dict[Path, bytes]] = ContextVar("in_use")


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole and on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not _is_allowed(lambda: partial.replace(path)):
            _report_in_use(path, partial.read_bytes())
    finally:
        partial.unlink(missing_ok=True)


def remove_output(path: Path) -> None:
    """Deletes a file that an earlier call may have left."""
    if not _is_allowed(lambda: path.unlink(missing_ok=True)):
        _report_in_use(path, b"")


def read_output(path: Path) -> bytes:
    """What was last written to `path`, even if that could not replace the older file."""
    return _in_use.get({}).get(path) or path.read_bytes()


def _is_allowed(change: Callable[[], object]) -> bool:
    for seconds in (*RETRY_SECONDS, 0):
        try:
            change()
        except PermissionError:
            time.sleep(seconds)
        else:
            return True
    return False


def _report_in_use(path: Path, content: bytes) -> None:
    in_use = _in_use.get(None)
    if in_use is None:
        raise FilesInUse(f"{path} is open in another program, or is read-only. Close it, and run the same again.")
    in_use[path] = content


@contextlib.contextmanager
def writing_outputs() -> Iterator[None]:
    """Goes on past files that another program has open, and then raises one `FilesInUse` that names them all."""
    in_use: dict[Path, bytes] = {}
    token = _in_use.set(in_use)
    try:
        yield
    finally:
        _in_use.reset(token)
    if in_use:
        raise FilesInUse(
            f"Close {' and '.join(map(str, in_use))}, and run the same again. A file that is open in another program, "
            "or read-only, cannot be replaced, and still holds older results. The other files are written."
        )


def save_or_warn(save: Callable[[PathLike], object], folder: PathLike) -> None:
    """For a caller that has yet to return its result, which an error would lose."""
    try:
        save(folder)
    except FilesInUse as error:
        notify(str(error), StaleFilesWarning)


def make_folder(folder: PathLike) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder} ({error.strerror}). Name another.") from None
    return Path(folder)


class _OwnLock(FileLock):  # type: ignore[misc, valid-type, unused-ignore]
    """A forked process must not free its parent's lock, as it would under older versions of filelock."""

    process = 0

    def release(self, force: bool = False) -> None:
        if os.getpid() == self.process:
            super().release(force)


def acquire(lock: Path, what: Path) -> BaseFileLock:
    """It is freed with its last reference, and by the system when its process ends, however that happens."""
    held = _OwnLock(lock, thread_local=False)
    held.process = os.getpid()
    try:
        held.acquire(timeout=0)
    except Timeout:
        raise InputError(f"Another process is writing {what}. Wait for it to end, or name another.") from None
    return held


@contextlib.contextmanager
def locked(lock: Path, what: Path) -> Iterator[None]:
    held = acquire(lock, what)
    try:
        yield
    finally:
        held.release()


def lock_beside(path: Path) -> Path:
    return make_folder(path.parent) / f".{path.name}.lock"


def write_text(path: Path, text: str, encoding: str = "utf-8") -> None:
    with atomic(path) as file:
        file.write(text.encode(encoding, "replace"))  # half a surrogate pair has no encoding


def to_json(content: Any, indent: int | None = None) -> str:
    """Strict JSON, which has no infinity or NaN: those become null."""

    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            item = item.tolist()
        if isinstance(item, Mapping):
            return {str(key): plain(value) for key, value in item.items()}
        if isinstance(item, list | tuple):
            return [plain(value) for value in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return json.dumps(plain(content), indent=indent, allow_nan=False)


def printable(text: str) -> str:
    """With a mark in the place of each character that XML forbids, and that no font can show."""
    return _FORBIDDEN.sub("\ufffd", text)


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if is_formula and not _NUMBER.fullmatch(cell) else cell


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]):
        safe[name] = safe[name].map(_as_text)
    text = safe.to_csv(index=False, lineterminator="\n")
    if "\r" in text:  # it ends a row too, and is not quoted unasked
        text = safe.to_csv(index=False, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    write_text(path, text, "utf-8" if text.isascii() else "utf-8-sig")  # Excel needs the mark to read accents


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as file:
        np.savez(file, **arrays)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Raises one of `DAMAGE` on a file that is cut short or fails its checksums."""
    with zipfile.ZipFile(path) as archive:
        if archive.testzip():
            raise zipfile.BadZipFile("a checksum fails")
    with np.load(path, allow_pickle=False) as archive:
        return {name: archive[name] for name in archive.files}
