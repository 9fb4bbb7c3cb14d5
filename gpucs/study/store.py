"""A study's results folder: study.json, and a file for each block, finished or paused. See docs/formats.md."""

import contextlib
import hashlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import FilesInUse, InputError, notify
from gpucs.storage.files import DAMAGE, PARTIAL, PathLike, locked, make_folder, read_arrays, write_arrays, write_text
from gpucs.storage.manifest import VERSIONS, parse_manifest
from gpucs.study.extending import Entry, entries_of, extended, rows_of_an_entry, slots_of

FinishedBlock = dict[str, np.ndarray]  # "rows" numbers its rows: cell × runs + the run's position
MANIFEST = "study.json"
LOCK = ".lock"
ROW_ENTRIES = ("xs", "funs", "nfev", "history")


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} holds no {MANIFEST}, so it is not a gpucs results folder.")
    return parse_manifest((folder / MANIFEST).read_bytes(), "study", folder / MANIFEST)


def _write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest | {"version": VERSIONS["study"]}, indent=1))


def _identity(manifest: dict[str, Any]) -> str:
    """What marks a study's blocks: a hash of the settings that it began with."""
    settings = json.dumps(manifest["settings"], sort_keys=True)
    return str(manifest.get("identity") or hashlib.sha256(settings.encode()).hexdigest()[:16])


def stored_entries(folder: PathLike | None) -> list[Entry]:
    """Of the study that `folder` holds, if any."""
    if folder is None or not (Path(folder) / MANIFEST).is_file():
        return []
    return entries_of(read_manifest(Path(folder))["settings"])


def amend(folder: Path, additions: dict[str, list]) -> dict[str, Any]:
    """Put lists beside the settings in the manifest, in place of any of their names. Returns the manifest."""
    with locked(folder / LOCK, folder):
        manifest = read_manifest(folder)
        if any(manifest.get(name, []) != items for name, items in additions.items()):
            _write_manifest(folder, manifest | additions)
    return manifest | additions


class Store:
    """Its callers number rows in the order of the manifest's entries, and its files in the order of their slots."""

    def __init__(self, folder: Path, manifest: dict[str, Any]) -> None:
        self.folder = folder
        self.manifest = manifest
        self._identity = _identity(manifest)
        self._slots = dict(enumerate(slots_of(manifest)))  # by entry
        self._entries = {slot: entry for entry, slot in self._slots.items()}
        self._paused: dict[Path, set[int]] = {}  # the rows for which each file may still be needed

    def save_manifest(self) -> None:
        """Call this once nothing speaks against the study, and before any block is written."""

        def essence(manifest: dict[str, Any]) -> tuple:
            return manifest["settings"], manifest.get("algorithms"), _identity(manifest), slots_of(manifest)

        if not (self.folder / MANIFEST).exists() or essence(read_manifest(self.folder)) != essence(self.manifest):
            _write_manifest(self.folder, self.manifest | {"identity": self._identity})

    def _renumbered(self, rows: Any, numbers: dict[int, int]) -> np.ndarray:
        stretches, positions = np.divmod(rows, rows_of_an_entry(self.manifest["settings"]))
        moved = np.array([numbers[stretch] for stretch in stretches.tolist()])
        return moved * rows_of_an_entry(self.manifest["settings"]) + positions

    def _read(self, kind: str, entries: tuple[str, ...], remove_damaged: bool) -> dict[Path, FinishedBlock]:
        blocks = {}
        for path in sorted((self.folder / kind).glob("*.npz")):
            try:
                block = read_arrays(path)
                if str(block.pop("study")) != self._identity:
                    raise ValueError("it belongs to another study")
                if any(len(block[name]) != len(block["rows"]) for name in entries):
                    raise ValueError("its arrays differ in length")
                blocks[path] = block | {"rows": self._renumbered(block["rows"], self._entries)}
            except PermissionError:
                raise
            except DAMAGE as error:
                notify(f"{path} is damaged ({error}); its runs are {'redone' if remove_damaged else 'left out'}.")
                if remove_damaged:
                    path.unlink()
        return blocks

    def read(self, remove_damaged: bool = False) -> list[FinishedBlock]:
        return list(self._read("blocks", ROW_ENTRIES, remove_damaged).values())

    def read_paused(self, done: set[int]) -> list[FinishedBlock]:
        """Snapshots with their `rows`, the furthest first. Those whose rows are all `done` are removed."""
        blocks = self._read("paused", ("rows",), remove_damaged=True)
        self._paused = {path: set(block["rows"].tolist()) for path, block in blocks.items()}
        self._release(done)
        needed = (blocks[path] for path in self._paused)
        return sorted(needed, key=lambda block: -np.max(block.get("0/state/spent", 0)))

    def write(self, block: FinishedBlock) -> None:
        stored_rows = self._renumbered(block["rows"], self._slots)
        self._write(self.folder / "blocks" / f"{stored_rows[0]:07d}.npz", block | {"rows": stored_rows})
        self._release(set(block["rows"].tolist()))

    def write_paused(self, rows: list[int], snapshot: dict[str, np.ndarray]) -> None:
        stored_rows = self._renumbered(rows, self._slots)
        path = self.folder / "paused" / f"{stored_rows[0]:07d}-{len(rows)}.npz"
        self._write(path, snapshot | {"rows": stored_rows})
        self._paused.pop(path, None)
        self._release(set(rows))
        self._paused[path] = set(rows)

    def _release(self, rows: set[int]) -> None:
        """Remove the snapshots that are of no use, now that something later is stored for `rows`."""
        for path in list(self._paused):
            self._paused[path] -= rows
            if not self._paused[path]:
                del self._paused[path]
                with contextlib.suppress(PermissionError):  # as under a virus scanner. The next call removes it
                    path.unlink(missing_ok=True)

    def _write(self, path: Path, block: FinishedBlock) -> None:
        try:
            write_arrays(path, block | {"study": self._identity})
        except FilesInUse:
            raise
        except OSError as error:
            raise OSError(
                error.errno,
                f"Cannot write to {self.folder} ({error.strerror}). The finished blocks are kept: make room, and run "
                "the same again to resume.",
            ) from error


@contextlib.contextmanager
def open_store(folder: Path, manifest: dict[str, Any], is_named: bool) -> Iterator[tuple[Store, dict[str, Any] | None]]:
    """Start, resume or extend the study that `manifest` describes, as the folder's only writer.

    It gives the store, and the manifest of the work that the folder holds already, if any.
    """
    _fit(folder, manifest, is_named)  # before the lock, so that a refused folder gains no file
    with locked(make_folder(folder) / LOCK, folder):
        fitted = _fit(folder, manifest, is_named)
        stored = read_manifest(folder) if fitted and any(folder.glob("*/*.npz")) else None
        if stored and stored["libraries"] != manifest["libraries"]:
            notify(f"{folder} was started with {stored['libraries']}; new rows may differ in their last digits.")
        for leftover in folder.glob(f"**/.*{PARTIAL}"):
            leftover.unlink()
        yield Store(folder, fitted if fitted and stored else manifest), stored


def _fit(folder: Path, manifest: dict[str, Any], is_named: bool) -> dict[str, Any] | None:
    """The folder's manifest as `manifest` would extend it, or None where it has none."""
    if (folder / MANIFEST).exists():
        stored = read_manifest(folder)
        fitted = extended(stored, manifest, _begun_slots(folder, stored), folder, is_named)
        return fitted | {"identity": _identity(stored)}
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise InputError(f"{folder} holds other files and no study. It is left as it is; name a new or empty folder.")
    return None


def _begun_slots(folder: Path, manifest: dict[str, Any]) -> set[int]:
    """Those of which some row is stored."""
    slots = set()
    for path in folder.glob("*/*.npz"):
        with contextlib.suppress(*DAMAGE), np.load(path, allow_pickle=False) as block:  # `Store.read` tells of damage
            slots.update((block["rows"] // rows_of_an_entry(manifest["settings"])).tolist())
    return slots
