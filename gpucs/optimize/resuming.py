"""Whether stored work may be resumed, and what the user is told of it."""

from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError, notify
from gpucs.optimize.fingerprint import Diagnosis
from gpucs.optimize.job import BUILT_IN
from gpucs.storage.manifest import check_same


def check_settings(stored: dict[str, Any], wanted: dict[str, Any], what: str, where: Path, is_named: bool) -> None:
    """Of two manifests. An objective's label counts only where it says what the objective is."""
    old = stored["settings"]
    new = wanted["settings"]
    old_label = old.get("objective", "")
    new_label = new.get("objective", "")
    agrees = new_label == _name(old_label) if is_named else not new_label.startswith(BUILT_IN)
    if agrees and old_label and new_label:
        new = new | {"objective": old_label}
    check_same(old, new, what, where)


def _name(label: str) -> str:
    """Version 1 put a hash of the source after a function's name."""
    return label.partition(" #")[0]


def check_algorithms(stored: dict[str, Any], wanted: dict[str, Any], what: str, where: Path) -> None:
    for name, old in stored.get("algorithms", {}).items():
        new = wanted.get("algorithms", {}).get(name, old)
        if len(old["trial"]) == len(new["trial"]) and not np.allclose(old["trial"], new["trial"], rtol=1e-7, atol=0):
            raise InputError(
                f"{where} holds a different {what}: the algorithm {name} has changed, and searches in another way. "
                "It is left as it is. Undo the edit to resume it, or name another place."
            )
        if old["code"] != new["code"]:
            notify(
                f"The code of {name} has changed since {where} was started, though a short search with it has not. If "
                "longer ones may have, name another place."
            )


def act_on(
    diagnosis: Diagnosis, what: str, where: Path, label: str | None, is_named: bool, subject: str = "objective"
) -> None:
    """`label` is the stored one, where the user can vouch for the objective by giving that as its name."""
    if diagnosis.outcome == "changed" and not is_named:
        keeping = f" To keep its work all the same, give the name {_name(label)!r} (name=, --name)." if label else ""
        raise InputError(
            f"{where} holds a different {what}: the {subject} has changed: {diagnosis.evidence}. It is left as it is. "
            f"Name another place.{keeping}"
        )
    remarks = {
        "changed": "has changed, but is resumed since it has the same name",
        "noisy": "is noisy, so a small edit to it would pass unseen",
        "rounding": "differs in its last digits, which was taken for rounding",
    }
    if diagnosis.outcome in remarks:
        remark = f"The {subject} {remarks[diagnosis.outcome]}: {diagnosis.evidence}."
        notify(f"{remark} To start anew, name another place than {where}.")
