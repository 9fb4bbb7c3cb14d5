"""A study's results folder: study.json, and a file for each block, finished or paused. See docs/formats.md."""

import contextlib
import hashlib
import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError, notify
from gpucs.storage.files import DAMAGE, PARTIAL, PathLike, locked, make_folder, read_arrays, write_arrays, write_text
from gpucs.storage.manifest import parse_manifest

Block = dict[str, np.ndarray]  # "rows" numbers its rows: cell × runs + the run's position
MANIFEST = "study.json"
LOCK = ".lock"
ROW_ENTRIES = ("xs", "funs", "nfev", "history")


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no {MANIFEST}, so it is not a gpucs results folder.")
    return parse_manifest((folder / MANIFEST).read_bytes(), "study", folder / MANIFEST)


def stored_settings(folder: PathLike | None) -> dict[str, Any]:
    """Of the study that `folder` holds, if any."""
    return read_manifest(Path(folder))["settings"] if folder and (Path(folder) / MANIFEST).is_file() else {}


class Store:
    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self.manifest = manifest
        self._identity = hashlib.sha256(json.dumps(manifest["settings"], sort_keys=True).encode()).hexdigest()[:16]
        self._paused: dict[Path, set[int]] = {}  # the rows for which each file may still be needed

    def _read(self, kind: str, entries: tuple[str, ...], remove_damaged: bool) -> dict[Path, Block]:
        blocks = {}
        for path in sorted((self.folder / kind).glob("*.npz")):
            try:
                block = read_arrays(path)
                if str(block.pop("study")) != self._identity:
                    raise ValueError("it belongs to another study")
                if any(len(block[name]) != len(block["rows"]) for name in entries):
                    raise ValueError("its arrays differ in length")
                blocks[path] = block
            except PermissionError:
                raise
            except DAMAGE as error:
                notify(f"{path} is damaged ({error}); its runs are {'redone' if remove_damaged else 'left out'}.")
                if remove_damaged:
                    path.unlink()
        return blocks

    def read(self, remove_damaged: bool = False) -> list[Block]:
        return list(self._read("blocks", ROW_ENTRIES, remove_damaged).values())

    def read_paused(self, done: set[int]) -> list[Block]:
        """Snapshots with their `rows`, the furthest first. Those whose rows are all `done` are removed."""
        blocks = self._read("paused", ("rows",), remove_damaged=True)
        self._paused = {path: set(block["rows"].tolist()) for path, block in blocks.items()}
        self._release(done)
        needed = (blocks[path] for path in self._paused)
        return sorted(needed, key=lambda block: -np.max(block.get("0/state/spent", 0)))

    def write(self, block: Block) -> None:
        self._write(self.folder / "blocks" / f"{block['rows'][0]:07d}.npz", block)
        self._release(set(block["rows"].tolist()))

    def write_paused(self, rows: list[int], snapshot: dict[str, np.ndarray]) -> None:
        path = self.folder / "paused" / f"{rows[0]:07d}-{len(rows)}.npz"
        self._write(path, snapshot | {"rows": np.array(rows)})
        self._paused.pop(path, None)
        self._release(set(rows))
        self._paused[path] = set(rows)

    def _release(self, rows: set[int]) -> None:
        """Remove the snapshots that are of no use, now that something later is stored for `rows`."""
        for path in list(self._paused):
            self._paused[path] -= rows
            if not self._paused[path]:
                del self._paused[path]
                path.unlink(missing_ok=True)

    def _write(self, path: Path, block: Block) -> None:
        try:
            write_arrays(path, block | {"study": self._identity})
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder} ({error.strerror}). The finished blocks are kept: make room, and run "
                "the same again to resume.",
            ) from error


@contextlib.contextmanager
def open_store(folder: Path, manifest: dict[str, Any], check: Callable[[dict[str, Any]], None]) -> Iterator[Store]:
    """Start or resume the study that `manifest` describes, as the folder's only writer. `check` gets the stored one."""
    _check_folder(folder, check)  # before the lock, so that a refused folder gains no file
    with locked(make_folder(folder) / LOCK, folder):
        stored = _check_folder(folder, check)
        if stored is None or not any(folder.glob("*/*.npz")):
            write_text(folder / MANIFEST, json.dumps(stored := manifest, indent=1))
        elif stored["libraries"] != manifest["libraries"]:
            notify(f"{folder} was started with {stored['libraries']}; new rows may differ in their last digits.")
        for leftover in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"*/.*{PARTIAL}")]:
            leftover.unlink()
        yield Store(folder, stored)


def _check_folder(folder: Path, check: Callable[[dict[str, Any]], None]) -> dict[str, Any] | None:
    if (folder / MANIFEST).exists():
        check(stored := read_manifest(folder))
        return stored
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. It is left as it is; name a new or empty folder.")
    return None
