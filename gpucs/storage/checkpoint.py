"""The checkpoint of one `minimize` call: a single .npz file, described in docs/formats.md."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.storage.files import DAMAGE, read_arrays, write_arrays
from gpucs.storage.manifest import parse_manifest


def read_checkpoint(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Its manifest, and the search's snapshot."""
    try:
        arrays = read_arrays(path)
        text = str(arrays.pop("manifest"))
    except DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a gpucs checkpoint ({error}). It is left as it is; name another file."
        ) from None
    return parse_manifest(text, "checkpoint", path), arrays


def write_checkpoint(path: Path, manifest: dict[str, Any], snapshot: dict[str, np.ndarray]) -> None:
    write_arrays(path, {"manifest": np.array(json.dumps(manifest))} | snapshot)
