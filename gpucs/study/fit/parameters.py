"""A model's parameters: their names, their bounds and p0, checked."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds

from gpucs.engine.batch.domain import LARGEST_BOUND
from gpucs.errors import InputError, unknown

POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
FORMS_OF_BOUNDS = "a pair (lower, upper) as for curve_fit, or a dict such as {'rate': (0, 5)}"


class Parameters(NamedTuple):
    """Each array is [D], or [..., D] where the fits have their own."""

    names: list[str]
    low: np.ndarray
    high: np.ndarray
    p0: np.ndarray | None

    def trial_points(self, count: int) -> np.ndarray:
        """[count, D], for the first fit: p0 or the middle of the box, and then others."""
        low, high = (each.reshape(-1, len(self.names))[0] for each in (self.low, self.high))
        shares = np.random.default_rng(0).random((count, len(self.names)))
        shares[0] = 0.5
        if self.p0 is None:
            return low + shares * (high - low)
        known = self.p0.reshape(-1, len(self.names))
        p0 = known[np.isfinite(known).all(1).argmax()]
        moves = (shares - 0.5) * np.where(p0 == 0, 1, abs(p0))
        is_inside = (low <= p0 + moves) & (p0 + moves <= high)
        return np.nan_to_num(p0 + np.where(is_inside, moves, -moves)).clip(low, high)


def read_parameters(model: Callable[..., Any], p0: Any, bounds: Any) -> Parameters:
    if isinstance(bounds, Bounds):
        bounds = bounds.lb, bounds.ub
    bounds = (-np.inf, np.inf) if bounds is None else bounds
    if isinstance(bounds, Mapping):
        pairs = {name: _pair(each, f"bounds[{name!r}] must be a pair (lower, upper)") for name, each in bounds.items()}
        sides: list[Any] = [{name: pair[side] for name, pair in pairs.items()} for side in (0, 1)]
    else:
        sides = _pair(bounds, f"bounds must be {FORMS_OF_BOUNDS}")
    if hasattr(p0, "to_dict") and p0.ndim == 1 and all(isinstance(label, str) for label in p0.index):  # a Series
        p0 = p0.to_dict()
    if p0 is not None:
        p0 = (
            {name: _numbers(each, "p0") for name, each in p0.items()} if isinstance(p0, Mapping) else _numbers(p0, "p0")
        )
    names = _names(model, p0, sides)
    low, high = (_by_name(each, names, "bounds", fill) for each, fill in zip(sides, (-np.inf, np.inf), strict=True))
    if isinstance(p0, Mapping) and (missing := [name for name in names if name not in p0 and set(p0) <= set(names)]):
        raise InputError(f"p0 has no value for {', '.join(missing)}. Give one for each parameter.")
    parameters = Parameters(names, low, high, None if p0 is None else _by_name(p0, names, "p0", np.nan))
    if p0 is None and (is_open := ~((abs(low) < LARGEST_BOUND) & (abs(high) < LARGEST_BOUND))).any():
        open_names = [name for index, name in enumerate(names) if is_open[..., index].any()]
        raise InputError(
            f"Give finite bounds for {', '.join(open_names)}, or else a first guess p0 for all parameters."
        )
    return parameters


def for_fits(parameters: Parameters, shape: tuple[int, ...], places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds [n, D, 2] and the starts [n, 0 or 1, D] of the fits at these flat `places` within `shape`."""
    names, low, high, p0 = parameters
    dim = len(names)

    def rows_of(array: np.ndarray, what: str) -> np.ndarray:
        if array.size == dim:
            return array.reshape(1, dim)
        try:
            return np.broadcast_to(array, (*shape, dim)).reshape(-1, dim)[places]
        except ValueError:
            raise InputError(
                f"{what} has the shape {list(array.shape)}, but must have [{dim}] or {[*shape, dim]}, for these fits."
            ) from None

    bounds = np.stack(np.broadcast_arrays(rows_of(low, "bounds"), rows_of(high, "bounds")), 2)
    for row, index in np.argwhere(
        ~((bounds[..., 0] <= bounds[..., 1]) & (bounds[..., 0] < np.inf) & (bounds[..., 1] > -np.inf))
    ):
        raise InputError(
            f"The bounds of {names[index]} are {tuple(bounds[row, index].tolist())}, but the lower one must come "
            f"first. bounds is {FORMS_OF_BOUNDS}."
        )
    starts = np.empty((1, 0, dim)) if p0 is None else rows_of(p0, "p0")[:, None]
    is_inside = (bounds[:, None, :, 0] <= starts) & (starts <= bounds[:, None, :, 1]) & np.isfinite(starts)
    for row, _, index in np.argwhere(~is_inside):
        value = starts[min(row, len(starts) - 1), 0, index]
        pair = tuple(bounds[min(row, len(bounds) - 1), index].tolist())
        remedy = " Leave such fits out with mask." if len(starts) > 1 else ""
        raise InputError(f"p0 has {value:g} for {names[index]}, which is not within its bounds {pair}.{remedy}")
    return np.broadcast_to(bounds, (len(places), dim, 2)), np.broadcast_to(starts, (len(places), *starts.shape[1:]))


def _numbers(given: Any, what: str) -> np.ndarray:
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must hold numbers in a regular array, not {given!r:.80}.") from None


def _pair(given: Any, demand: str) -> list[np.ndarray]:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise InputError(f"{demand}, not {given!r:.80}.") from None
    sides = []
    for side, no_limit in ((low, -np.inf), (high, np.inf)):
        if isinstance(side, list | tuple):
            side = [no_limit if each is None else each for each in side]
        sides.append(_numbers(no_limit if side is None else side, "bounds"))
    return sides


def _names(model: Callable[..., Any], p0: Any, sides: list[Any]) -> list[str]:
    """As in curve_fit, p0 says how many there are. One with a default keeps that unless it is named or counted."""
    try:
        arguments = list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):
        arguments = [inspect.Parameter("p", inspect.Parameter.VAR_POSITIONAL)]
    listed = [each for each in arguments if each.kind in POSITIONAL][1:]
    starred = next((each.name for each in arguments if each.kind == each.VAR_POSITIONAL), None)
    names = [each.name for each in listed]
    required = sum(each.default is each.empty for each in listed)
    named = [name for each in (p0, sides[0]) if isinstance(each, Mapping) for name in each]
    counted = [("p0", np.atleast_1d(p0))] if isinstance(p0, np.ndarray) else []
    counted += [("bounds", each) for each in sides if isinstance(each, np.ndarray) and each.size > 1]
    if counted:
        what, count = counted[0][0], counted[0][1].shape[-1]
        if count < required or (count > len(names) and not starred):
            raise InputError(f"{what} has {count} values, but the model takes {len(names)}: {', '.join(names)}.")
    elif starred and named:
        return list(dict.fromkeys([*names, *named]))
    else:
        count = max([required, *(1 + names.index(name) for name in named if name in names)]) if named else len(names)
    if count == 0 or (starred and not counted):
        raise InputError("The model must be model(xdata, a, b, ...). If it takes *parameters, give p0 or their bounds.")
    return [*names, *(f"{starred}{index}" for index in range(count - len(names)))][:count]


def _by_name(given: Any, names: list[str], what: str, fill: float) -> np.ndarray:
    """[..., D]"""
    if not isinstance(given, Mapping):
        if given.size > 1 and given.shape[-1] != len(names):
            raise InputError(f"{what} has the shape {list(given.shape)}, but there are {len(names)} parameters.")
        return given if given.size > 1 else np.full(len(names), given.item())
    for name in given.keys() - set(names):
        raise unknown(f"parameter in {what}:", name, names)
    columns = [given.get(name, np.array(fill)) for name in names]
    try:
        return np.stack(np.broadcast_arrays(*columns), -1)
    except ValueError:
        raise InputError(f"The entries of {what} have the shapes {[list(each.shape) for each in columns]}.") from None
