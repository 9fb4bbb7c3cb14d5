"""A study's results folder: study.json, and one file for each finished block. See docs/formats.md."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError, notify
from gpucs.storage.files import DAMAGE, PARTIAL, locked, make_folder, read_arrays, write_arrays, write_text
from gpucs.storage.manifest import check_same, parse_manifest

Block = dict[str, np.ndarray]  # "rows" numbers its rows: cell × runs + the run's position
MANIFEST, LOCK = "study.json", ".lock"
ROW_ENTRIES = ("xs", "funs", "nfev", "history")


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no {MANIFEST}, so it is not a gpucs results folder.")
    return parse_manifest((folder / MANIFEST).read_bytes(), "study", folder / MANIFEST)


class Store:
    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self._identity = hashlib.sha256(json.dumps(manifest["settings"], sort_keys=True).encode()).hexdigest()[:16]

    def read(self, remove_damaged: bool = False) -> list[Block]:
        blocks = []
        for path in sorted((self.folder / "blocks").glob("*.npz")):
            try:
                block = read_arrays(path)
                if str(block.pop("study")) != self._identity:
                    raise ValueError("it belongs to another study")
                if any(len(block[name]) != len(block["rows"]) for name in ROW_ENTRIES):
                    raise ValueError("its arrays differ in length")
                blocks.append(block)
            except PermissionError:
                raise
            except DAMAGE as error:
                notify(f"{path} is damaged ({error}); its runs are {'redone' if remove_damaged else 'left out'}.")
                if remove_damaged:
                    path.unlink()
        return blocks

    def write(self, block: Block) -> None:
        try:
            write_arrays(self.folder / "blocks" / f"{block['rows'][0]:07d}.npz", block | {"study": self._identity})
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder} ({error.strerror}). The finished blocks are kept: make room, and run "
                "the same again to resume.",
            ) from error


@contextlib.contextmanager
def open_store(folder: Path, manifest: dict[str, Any]) -> Iterator[Store]:
    """Start or resume the study that `manifest` describes, as the folder's only writer."""
    _check_folder(folder, manifest)  # before the lock, so that a refused folder gains no file
    with locked(make_folder(folder) / LOCK, folder):
        stored = _check_folder(folder, manifest)
        if stored is None:
            write_text(folder / MANIFEST, json.dumps(manifest, indent=1))
        elif stored["libraries"] != manifest["libraries"]:
            notify(f"{folder} was started with {stored['libraries']}; new rows may differ in their last digits.")
        for leftover in [*folder.glob(f".*{PARTIAL}"), *folder.glob(f"blocks/.*{PARTIAL}")]:
            leftover.unlink()
        yield Store(folder, manifest)


def _check_folder(folder: Path, manifest: dict[str, Any]) -> dict[str, Any] | None:
    if (folder / MANIFEST).exists():
        stored = read_manifest(folder)
        check_same(stored, manifest, "study", folder)
        return stored
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. It is left as it is; name a new or empty folder.")
    return None
