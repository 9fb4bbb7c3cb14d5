"""The header of everything that gpucs stores: the format and its version, the settings, the libraries."""

import json
import platform
from pathlib import Path
from typing import Any

import numpy as np
import torch

import gpucs
from gpucs.errors import InputError

# No version needs a migration: each only adds entries, or drops one that nothing reads.
VERSIONS = {"study": 3, "checkpoint": 3, "run": 1, "evaluations": 2, "answers": 2, "fits": 1}


def make_manifest(kind: str, settings: dict[str, Any]) -> dict[str, Any]:
    libraries = {
        "gpucs": gpucs.__version__,
        "torch": str(torch.__version__),
        "numpy": np.__version__,
        "python": platform.python_version(),
    }
    settings = json.loads(json.dumps(settings))  # as it will read back
    return {"format": f"gpucs-{kind}", "version": VERSIONS[kind], "libraries": libraries, "settings": settings}


def parse_manifest(text: str | bytes, kind: str, where: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(text)
        is_ours = manifest["format"] == f"gpucs-{kind}" and isinstance(manifest["settings"], dict)
        is_newer = manifest["version"] > VERSIONS[kind]
    except (ValueError, KeyError, TypeError):
        is_ours = False
    if not is_ours:
        raise InputError(f"{where} is damaged, or is not a gpucs {kind}. It is left as it is; name another.")
    if is_newer:
        raise InputError(f"{where} has format version {manifest['version']}, from a newer gpucs. Upgrade to open it.")
    return manifest


def check_same(stored: dict[str, Any], wanted: dict[str, Any], what: str, where: Path) -> None:
    """Of the settings of two manifests."""
    difference = _first_difference(stored, wanted, "settings")
    if difference:
        raise InputError(
            f"{where} holds a different {what}: {difference}. It is left as it is. Repeat its settings to resume it, "
            "or name another place."
        )


def _first_difference(stored: Any, wanted: Any, name: str) -> str | None:
    if stored == wanted:
        return None
    if isinstance(stored, dict) and isinstance(wanted, dict):
        key = next(key for key in stored | wanted if stored.get(key, ...) != wanted.get(key, ...))
        return _first_difference(stored.get(key, "absent"), wanted.get(key, "absent"), key)
    return f"{name} is {str(stored)[:80]} there and {str(wanted)[:80]} here"
