"""Fitting the study that is asked for into a folder that already holds one.

A study on named problems is a list of entries: a comparison's cells, or a sweep's problems. Each entry owns a stretch
of the folder's rows, its slot, and keeps it when entries are added or put in another order.
"""

import math
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gpucs.errors import InputError
from gpucs.optimize.job import BUILT_IN, Job
from gpucs.optimize.resuming import check_settings

Entry = dict[str, Any]
LISTS = ("cells", "problems")  # the keys under which settings may hold entries
OF_THE_REPORT = ("floor",)  # settings that change no run
OF_AN_ALGORITHM = ("label", "algorithm", "options", "population")
ALIKE_ON_ALL_PROBLEMS = ("algorithm", "options", "seed", "dtype", "maximize")


def entries_of(settings: dict[str, Any]) -> list[Entry]:
    """A sweep of one function is its own entry."""
    return next((settings[name] for name in LISTS if name in settings), [settings])


def cells_of_an_entry(settings: dict[str, Any]) -> int:
    return math.prod(len(values) for _, values in settings.get("grid", ()))


def rows_of_an_entry(settings: dict[str, Any]) -> int:
    return cells_of_an_entry(settings) * len(settings["runs"])


def slots_of(manifest: dict[str, Any]) -> list[int]:
    return manifest.get("slots", list(range(len(entries_of(manifest["settings"])))))


def key_of(entry: Entry) -> tuple[str | None, str | None]:
    return entry.get("problem"), entry.get("label")


def is_design(entry: Entry) -> bool:
    """Whether it is a built-in problem whose values are not errors above an optimum of 0."""
    return entry["objective"].startswith(BUILT_IN) and bool(entry.keys() & {"constraints", "integrality"})


def floor_of(entry: Entry, settings: dict[str, Any]) -> float | None:
    return None if is_design(entry) else settings.get("floor")


def _list_name(settings: dict[str, Any]) -> str | None:
    return next((name for name in LISTS if name in settings), None)


def _only(entry: Entry, names: Collection[str]) -> Entry:
    return {name: entry[name] for name in names}


def _without(settings: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if name not in names}


def extended(
    stored: dict[str, Any], wanted: dict[str, Any], begun: set[int], folder: Path, is_named: bool
) -> dict[str, Any]:
    """The manifest that has the `wanted` entries first, and then the other `stored` ones whose slots are `begun`.

    Raises `InputError` where the two do not belong together.
    """

    def check(old: dict[str, Any], new: dict[str, Any], ignored: Collection[str] = ()) -> None:
        skipped = (*ignored, *OF_THE_REPORT)
        manifests = [{"settings": _without(each, skipped)} for each in (old, new)]
        check_settings(manifests[0], manifests[1], "study", folder, is_named)

    old_settings = stored["settings"]
    new_settings = wanted["settings"]
    old_list = _list_name(old_settings)
    new_list = _list_name(new_settings)
    if old_list != new_list:
        kinds = {"cells": "a comparison", "problems": "a sweep of several problems", None: "a sweep of one function"}
        raise _different(folder, f"it is {kinds[old_list]}")
    check(old_settings, new_settings, LISTS)
    if new_list is None:
        report = {name: new_settings[name] for name in OF_THE_REPORT if name in new_settings}
        return stored | {"settings": _without(old_settings, OF_THE_REPORT) | report}

    slots = zip(slots_of(stored), entries_of(old_settings), strict=True)
    kept = {key_of(entry): (slot, entry) for slot, entry in slots if slot in begun}
    by_problem = {entry["problem"]: entry for _, entry in kept.values()}
    by_label = {entry.get("label"): entry for _, entry in kept.values()}
    by_size = {_size_of(entry): entry for _, entry in kept.values()}
    entries = entries_of(new_settings)
    if kept and not any(entry["problem"] in by_problem or entry.get("label") in by_label for entry in entries):
        raise _different(folder, "it has none of these algorithms and problems")
    placed = []
    free_slot = 1 + max(slots_of(stored))
    for entry in entries:
        if key_of(entry) in kept:
            placed.append(kept.pop(key_of(entry)))
            check(placed[-1][1], entry)
            continue
        if alike := by_problem.get(entry["problem"]):
            check(alike, entry, OF_AN_ALGORITHM)
        if alike := by_label.get(entry.get("label")):
            check(_only(alike, ALIKE_ON_ALL_PROBLEMS), _only(entry, ALIKE_ON_ALL_PROBLEMS))
        if alike := by_size.get(_size_of(entry)):
            check(_only(alike, ["population"]), _only(entry, ["population"]))
        placed.append((free_slot, entry))
        free_slot += 1
    placed += kept.values()
    settings = new_settings | {new_list: [entry for _, entry in placed]}
    return stored | {"settings": settings, "slots": [slot for slot, _ in placed]}


def _size_of(entry: Entry) -> tuple:
    """All that an algorithm's default population depends on."""
    return entry.get("label"), len(entry["bounds"]), entry["max_evals"]


def _different(folder: Path, difference: str) -> InputError:
    return InputError(f"{folder} holds a different study: {difference}. It is left as it is. Name another place.")


def trial_jobs(manifest: dict[str, Any], cells: list[Job]) -> list[Job]:
    """The jobs by which the manifest's algorithms are recognized, as far as the `cells` have those algorithms.

    They depend on the manifest alone, and not on which of its entries are asked for.
    """
    settings = manifest["settings"]
    if not settings.keys() & set(LISTS):
        return cells
    by_name = {cell.algorithm.name: cell for cell in cells}
    jobs = []
    for _, entry in sorted(zip(slots_of(manifest), entries_of(settings), strict=True), key=lambda pair: pair[0]):
        if cell := by_name.get(entry["algorithm"]):
            options = {name: option.default for name, option in cell.algorithm.options.items()} | entry["options"]
            numbers = {name: entry[name] for name in ("population", "max_evals", "seed")}
            jobs.append(replace(cell, bounds=np.array(entry["bounds"]), options=options, **numbers))
    return jobs
