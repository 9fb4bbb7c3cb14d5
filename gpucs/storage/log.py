"""A checkpoint that grows a line at a time, so that a kill loses nothing that was finished. See docs/formats.md."""

import json
import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gpucs.errors import InputError
from gpucs.storage.files import write_text
from gpucs.storage.manifest import parse_manifest

SYNC_SECONDS = 1.0  # a line reaches the system at once, and the disk at least so soon after the one before


def stored_manifest(path: Path | None, kind: str) -> dict[str, Any] | None:
    if path is None or not path.exists():
        return None
    try:
        with path.open("rb") as file:
            return parse_manifest(file.readline(), kind, path)
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}). Name another file.") from None


class Log:
    """JSON lines, of which the first is the `manifest`. Read all `records` before the first `append`."""

    def __init__(self, path: Path, manifest: dict[str, Any]) -> None:
        self.path = path
        if not path.exists():
            write_text(path, json.dumps(manifest) + "\n")
        self._end = 0  # of the last whole line
        self._synced = 0.0

    def records(self) -> Iterator[dict[str, Any]]:
        """A last line that a kill has cut short is left out."""
        with self.path.open("rb") as file:
            self._end = len(file.readline())
            for number, line in enumerate(file, 2):
                if not line.endswith(b"\n"):
                    return
                try:
                    record = dict(json.loads(line))
                except (ValueError, TypeError):
                    raise InputError(f"{self.path} is damaged at line {number}. Delete that line to go on.") from None
                self._end += len(line)
                yield record

    def append(self, record: dict[str, Any]) -> None:
        line = (json.dumps(record) + "\n").encode()
        with self.path.open("r+b") as file:
            file.seek(self._end)
            file.write(line)
            file.truncate()
            if time.monotonic() > self._synced + SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()
        self._end += len(line)
