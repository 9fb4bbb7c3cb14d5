"""Finding the swept options that change nothing, as γ changes nothing where there is no look-ahead."""

import hashlib
from collections.abc import Mapping
from typing import Any

from gpucs.study.rows import Cell

Setting = tuple[tuple[str, Any], ...]  # the values of all swept options but one
MAX_NAMED = 3  # places where an option has no effect


def setting_text(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in setting.items())


def unused_options(settings: list[dict[str, Any]], cells: list[list[Cell]]) -> list[str]:
    """A sentence for each option whose values all give the very same runs. `cells` are by problem and setting."""
    outcomes = [_digest(own) for own in zip(*cells, strict=True)]
    sentences = []
    for name in settings[0]:
        found: dict[Setting, list[bytes]] = {}
        for setting, outcome in zip(settings, outcomes, strict=True):
            found.setdefault(tuple(item for item in setting.items() if item[0] != name), []).append(outcome)
        varied = [rest for rest, own in found.items() if len(own) > 1]
        idle = [rest for rest in varied if len(set(found[rest])) == 1]
        if idle:
            where = "" if idle == varied else f" at {_places(idle, varied)}"
            sentences.append(f"{name} has no effect{where}: all its values give the same runs.")
    return sentences


def _digest(cells: tuple[Cell, ...]) -> bytes:
    """Runs that end at the same optimum by different ways differ in their histories."""
    digest = hashlib.sha256()
    for cell in cells:
        # The last value may be the user's function's own, whose last bits can depend on the batch.
        for array in (cell.xs, cell.history[:, :-1], cell.nfev):
            digest.update(array.tobytes())
    return digest.digest()


def _places(idle: list[Setting], varied: list[Setting]) -> str:
    """In few words: by one option's value, wherever all settings with that value are `idle`."""
    in_active = {item for rest in set(varied) - set(idle) for item in rest}
    named = (next(((item,) for item in rest if item not in in_active), rest) for rest in idle)
    places = [setting_text(dict(place)) for place in dict.fromkeys(named)]
    more = f" or {len(places) - MAX_NAMED} more settings" if len(places) > MAX_NAMED else ""
    return " or ".join(places[:MAX_NAMED]) + more
