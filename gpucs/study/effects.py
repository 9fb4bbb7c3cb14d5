"""Finding the swept options that change nothing, as γ changes nothing where there is no look-ahead."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucs.study.rows import Cell

Setting = tuple[tuple[str, Any], ...]  # the values of all swept options but one
HISTORY_ROUNDING = 1e-5  # the last bits of a value from torch may depend on its place in the batch
MAX_NAMED = 3  # places where an option has no effect


def setting_text(setting: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in setting.items())


def unused_options(settings: list[dict[str, Any]], cells: list[list[Cell]]) -> list[str]:
    """A sentence for each option whose values all give the very same runs. `cells` are by problem and setting."""
    outcomes = list(zip(*cells, strict=True))  # by setting and problem
    sentences = []
    for name in settings[0]:
        found: dict[Setting, list[tuple[Cell, ...]]] = {}
        for setting, outcome in zip(settings, outcomes, strict=True):
            found.setdefault(tuple(item for item in setting.items() if item[0] != name), []).append(outcome)
        varied = [rest for rest, own in found.items() if len(own) > 1]
        idle = [rest for rest in varied if all(_are_same(own, found[rest][0]) for own in found[rest][1:])]
        if idle:
            where = "" if idle == varied else f" at {_places(idle, varied)}"
            sentences.append(f"{name} has no effect{where}: all its values give the same runs.")
    return sentences


def _are_same(first: tuple[Cell, ...], second: tuple[Cell, ...]) -> bool:
    """Runs that end at the same optimum by different ways differ in their histories."""
    return all(
        np.array_equal(one.xs, other.xs, equal_nan=True)
        and np.array_equal(one.history_evals, other.history_evals)
        and np.allclose(one.history, other.history, rtol=HISTORY_ROUNDING)
        for one, other in zip(first, second, strict=True)
    )


def _places(idle: list[Setting], varied: list[Setting]) -> str:
    """In few words: by one option's value, wherever all settings with that value are `idle`."""
    with_effect = {item for rest in set(varied) - set(idle) for item in rest}
    named = (next(((item,) for item in rest if item not in with_effect), rest) for rest in idle)
    places = [setting_text(dict(place)) for place in dict.fromkeys(named)]
    more = f" or {len(places) - MAX_NAMED} more settings" if len(places) > MAX_NAMED else ""
    return " or ".join(places[:MAX_NAMED]) + more
