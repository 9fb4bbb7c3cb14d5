"""Telling the data sets apart in `xdata`, `ydata` and `sigma`, and reading them a block at a time."""

import contextlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import linalg

from gpucs.engine.batch.data import has_masks
from gpucs.errors import InputError
from gpucs.study.fit.loss import Loss

TRIED_DATA_SETS = 16  # on which the model is called to learn its shape, until one works
Reader = Callable[[np.ndarray], np.ndarray]  # of the data sets at some flat places
Shape = tuple[int, ...]


class Stack:
    """Stands for an array with a data set in each row. Rows are made when they are read, so that none is kept."""

    def __init__(self, read: Reader, places: np.ndarray) -> None:
        self._read = read
        self._places = places
        first = read(places[:1])
        self.shape = (len(places), *first.shape[1:])
        self.dtype = first.dtype

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, rows: Any) -> np.ndarray:
        places = self._places[rows]
        if not places.size:
            return np.empty((0, *self.shape[1:]), self.dtype)
        return self._read(places) if places.ndim else self._read(places[None])[0]


class Arrangement(NamedTuple):
    """The fits have the `shape`, and each has `points` of that shape. Readers give [n, *points], or more for x."""

    shape: Shape
    points: Shape
    read_y: Reader
    read_x: Reader | None  # where each has its own
    read_sigma: Reader | None
    xdata: Any = None  # where all share it
    sigma: np.ndarray | None = None
    lengths: np.ndarray | None = None  # of groups of unequal size


def _as_array(given: Any, name: str) -> np.ndarray:
    """With no copy of an array, and with the masks of a list of masked ones."""
    given = given.detach().cpu().numpy() if isinstance(given, torch.Tensor) else given
    try:
        if isinstance(given, list | tuple) and has_masks(given):
            return np.stack([_floats(_as_array(each, name)) for each in given])
        if hasattr(given, "to_numpy") and np.asarray(given).dtype == object:  # pandas, with its own missing values
            return given.astype("Float64").to_numpy(float, na_value=np.nan)
        array = given if np.ma.isMaskedArray(given) else np.asarray(given)
        return array if array.dtype.kind in "biufc" else np.asarray(given, float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers in a regular array ({error}).") from None


def _floats(array: np.ndarray) -> np.ndarray:
    return np.ma.filled(array.astype(complex if array.dtype.kind == "c" else float, copy=False), np.nan)


def _broadcast(array: np.ndarray, shape: Shape) -> np.ndarray:
    return array if array.shape == shape else np.broadcast_to(_floats(array), shape)


def _reader(array: np.ndarray, shape: Shape) -> Reader:
    """Of an array whose first axes have that `shape`."""
    array = array if shape else array[None]
    return lambda places: _floats(array[np.unravel_index(places, shape or (1,))])


def _first_shape(model: Callable[..., Any], xs: Sequence[Any], points: np.ndarray) -> Shape:
    """Of the model's values, for the first of these that it takes. If it takes none, its first error is raised."""
    errors = []
    for point in points:
        for x in xs:
            try:
                with np.errstate(all="ignore"):
                    values = model(x, *point)
            except Exception as error:
                errors.append(error)
                continue
            if np.asarray(values).dtype.kind not in "biufc":
                raise InputError(f"The model must return numbers, not {values!r:.80}.")
            return np.shape(values)
    raise errors[0]


def _spread(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, TRIED_DATA_SETS).astype(int))


def _listed(given: Any) -> Any:
    """Arrays in a Series, as `groupby(...).apply(np.array)` leaves them, or in an array of objects."""
    holds_objects = getattr(given, "dtype", None) == np.dtype(object) and given.ndim == 1 and len(given) > 0
    return list(given) if holds_objects and np.ndim(next(iter(given))) > 0 else given


def _is_covariance(sigma: np.ndarray, y_shape: Shape, points: Shape) -> bool:
    """With as many fits as points, only its numbers can tell."""
    if sigma.shape != 2 * (math.prod(points),):
        return False
    if sigma.shape != y_shape[-2:]:
        return True
    return np.allclose(sigma, sigma.T, atol=0) and np.linalg.matrix_rank(sigma) == len(sigma) > 1


def arrange(model: Callable[..., Any], xdata: Any, ydata: Any, sigma: Any, trial_points: np.ndarray) -> Arrangement:
    xdata, ydata, sigma = map(_listed, (xdata, ydata, sigma))
    if isinstance(ydata, list | tuple) and len({np.size(each) for each in ydata if not np.isscalar(each)}) > 1:
        return _arrange_groups(model, xdata, ydata, sigma, trial_points)
    y = np.atleast_1d(_as_array(ydata, "ydata"))
    if y.size == 0:
        raise InputError(f"ydata is empty: it has the shape {list(y.shape)}.")
    is_array = isinstance(xdata, list | tuple | range | np.ndarray | torch.Tensor) or getattr(xdata, "ndim", 0) == 1
    if is_array or (y.ndim > 1 and getattr(xdata, "shape", None) == y.shape):
        with contextlib.suppress(InputError):  # as curve_fit does, pass on what holds other things than numbers
            xdata = _as_array(xdata, "xdata")
    if y.shape[1:] == (1,) and len(y) > 1 and getattr(xdata, "shape", ())[:1] == (len(y),):
        raise InputError(
            f"ydata is a column of the shape {list(y.shape)}, but its last axis must be that of the points."
        )
    shape = y.shape[:-1]
    read_x = _own_x(model, xdata, y.shape, trial_points)
    if read_x is None:
        xdata = _floats(xdata) if isinstance(xdata, np.ndarray) and xdata.dtype.kind in "biufc" else xdata
        given = _first_shape(model, [xdata], trial_points)
        if len(given) > 1 and y.shape[-len(given) :] == given:
            shape = y.shape[: -len(given)]
        elif math.prod(given) not in (1, y.shape[-1]):
            raise InputError(
                f"For xdata of the shape {list(np.shape(xdata))}, the model returns the shape {list(given)}, but ydata "
                f"has {list(y.shape)}. Its last axis must be that of the points."
            )
    points = y.shape[len(shape) :]
    arrangement = Arrangement(shape, points, _reader(y, shape), read_x, None, None if read_x else xdata)
    if sigma is None:
        return arrangement
    sigma = _as_array(sigma, "sigma")
    is_covariance = _is_covariance(sigma, y.shape, points)
    try:
        if sigma.ndim <= len(points) or is_covariance:
            return arrangement._replace(sigma=_floats(sigma if is_covariance else _broadcast(sigma, points).ravel()))
        return arrangement._replace(read_sigma=_reader(_broadcast(sigma, y.shape), shape))
    except ValueError:
        raise InputError(
            f"sigma has the shape {list(sigma.shape)}, which does not fit ydata's {list(y.shape)}."
        ) from None


def _own_x(model: Callable[..., Any], x: Any, y_shape: Shape, trial_points: np.ndarray) -> Reader | None:
    """Where `x` has the axes of the fits first, and the model gives one value for each point of one fit's."""
    *shape, length = y_shape
    if not (shape and isinstance(x, np.ndarray) and x.ndim >= len(y_shape) and x.shape[-1] == length):
        return None
    if any(own not in (1, wanted) for own, wanted in zip(x.shape, shape, strict=False)):
        return None
    read = _reader(_broadcast(x, (*shape, *x.shape[len(shape) :])), tuple(shape))
    try:
        given = _first_shape(model, list(read(_spread(math.prod(shape)))), trial_points)
    except Exception:
        with contextlib.suppress(Exception):
            _first_shape(model, [_floats(x)], trial_points)
            return None
        raise
    return read if given == (length,) else None


def _padded(groups: list[np.ndarray], length: int) -> Reader:
    dtype = np.result_type(*{each.dtype for each in groups})
    leading = max(groups, key=np.size).shape[:-1]

    def read(places: np.ndarray) -> np.ndarray:
        rows = np.full((len(places), *leading, length), np.nan, dtype)
        for row, place in zip(rows, places.tolist(), strict=True):
            row[..., : groups[place].shape[-1]] = groups[place]
        return rows

    return read


def _groups(given: Any, name: str, count: int) -> list[np.ndarray]:
    if not isinstance(given, list | tuple) or len(given) != count:
        raise InputError(f"ydata is a list of {count} groups of unequal size, so {name} must be such a list too.")
    return [np.atleast_1d(_floats(_as_array(each, name))) for each in given]


def _arrange_groups(model: Callable[..., Any], xdata: Any, ydata: Any, sigma: Any, points: np.ndarray) -> Arrangement:
    ys = _groups(ydata, "ydata", len(ydata))
    xs = _groups(xdata, "xdata", len(ys))
    is_shared = sigma is None or np.isscalar(sigma)
    sigmas = [] if is_shared else _groups(sigma, "sigma", len(ys))
    lengths = np.array([each.size for each in ys])
    longest = int(lengths.argmax())
    for index, y in enumerate(ys):
        if (
            y.ndim > 1
            or (y.size and xs[index].shape != (*xs[longest].shape[:-1], y.size))
            or (xs[index].size and not y.size)
        ):
            raise InputError(
                f"Group {index} has xdata of the shape {list(xs[index].shape)}, and ydata of {list(y.shape)}."
            )
        if sigmas and sigmas[index].shape not in ((1,), y.shape):
            raise InputError(
                f"Group {index} has sigma of the shape {list(sigmas[index].shape)}, and ydata of {list(y.shape)}."
            )
    length = int(lengths[longest])
    tried = [xs[index] for index in (longest, *_spread(len(xs))) if lengths[index]]
    if math.prod(given := _first_shape(model, tried, points)) not in (1, *(each.shape[-1] for each in tried)):
        raise InputError(f"For a group of {length} points, the model returns the shape {list(given)}.")
    read_sigma = (
        _padded([np.broadcast_to(each, y.shape) for each, y in zip(sigmas, ys, strict=False)], length)
        if sigmas
        else None
    )
    shared = None if sigma is None or sigmas else np.full(length, float(_as_array(sigma, "sigma")))
    return Arrangement(
        (len(ys),), (length,), _padded(ys, length), _padded(xs, length), read_sigma, None, shared, lengths
    )


def loss_and_data(
    model: Callable[..., Any], arrangement: Arrangement, is_poisson: bool, places: np.ndarray
) -> tuple[Loss, tuple[Stack, ...]]:
    """A point is missing where its y, x or σ is NaN or masked, or its σ is infinite."""
    _, points, read_y, read_x, read_sigma, xdata, sigma, lengths = arrangement
    size = math.prod(points)
    is_gap = np.zeros(size, bool)
    if isinstance(xdata, np.ndarray) and xdata.dtype.kind in "fc" and xdata.shape[-len(points) :] == points:
        is_gap |= np.isnan(xdata).reshape(-1, size).any(0)
    elif isinstance(xdata, np.ndarray) and xdata.dtype.kind in "fc" and xdata.shape[:1] == points:
        is_gap |= np.isnan(xdata).reshape(size, -1).any(1)
    weights = None
    whitening = None
    if sigma is not None and sigma.ndim == 2:
        whitening = _whitening(sigma)
    elif sigma is not None:
        if (sigma <= 0).any():
            raise InputError(f"sigma must be above 0, but holds {sigma[sigma <= 0][0]:g}.")
        is_gap |= ~np.isfinite(sigma)
        weights = 1 / sigma

    def read_points(some: np.ndarray) -> np.ndarray:
        y = read_y(some).reshape(len(some), size)  # a copy
        y[:, is_gap] = np.nan
        if read_x:
            y[np.isnan(read_x(some)).reshape(len(some), -1, size).any(1)] = np.nan
        if read_sigma:
            y[~np.isfinite(read_sigma(some)).reshape(y.shape)] = np.nan
        if whitening is not None and (np.isnan(y).any(1) & ~np.isnan(y).all(1)).any():
            raise InputError("With a covariance matrix as sigma, no point may be missing. Drop those from both.")
        return y

    @np.errstate(divide="ignore")
    def read_weights(some: np.ndarray) -> np.ndarray:
        assert read_sigma
        return 1 / read_sigma(some).reshape(len(some), size)

    loss = Loss(model, is_poisson, bool(read_x), bool(read_sigma), xdata, weights, whitening, lengths is not None)
    readers = [read_points, read_x, read_sigma and read_weights]
    return loss, tuple(Stack(read, places) for read in readers if read)


def _whitening(covariance: np.ndarray) -> np.ndarray:
    try:
        return linalg.solve_triangular(linalg.cholesky(covariance, lower=True), np.eye(len(covariance)), lower=True)
    except (linalg.LinAlgError, ValueError):
        raise InputError("sigma is taken for the points' covariance matrix, but is not positive definite.") from None


@np.errstate(all="ignore")
def minds_padding(loss: Loss, arrangement: Arrangement, trial_points: np.ndarray) -> bool:
    """Whether the model's value at a point depends on the later ones, as with a mean or the last x."""
    if arrangement.lengths is None or arrangement.read_x is None:
        return False
    distinct, places = np.unique(arrangement.lengths, return_index=True)
    places = places[distinct > 0]
    places = places[_spread(len(places))]
    for x, length in zip(arrangement.read_x(places), arrangement.lengths[places], strict=True):
        for point in trial_points:
            try:
                plain = np.ravel(loss.model(x[..., :length], *point))
            except Exception:
                continue
            try:
                if not np.allclose(np.ravel(loss.model(x, *point))[:length], plain, rtol=1e-10, atol=0, equal_nan=True):
                    return True
            except Exception:
                return True
    return False


@np.errstate(all="ignore")
def check_kinds(loss: Loss, data: tuple[Stack, ...], point: np.ndarray) -> None:
    """Real or complex, at the parameters `point`."""
    y, *own = (each[0] for each in data)
    if loss.is_poisson and y.dtype.kind == "c":
        raise InputError("A Poisson likelihood is for counts, but ydata is complex.")
    try:
        curve = loss.curve(point, y, own)
    except Exception:  # that data set will fail alone
        return
    if y.dtype.kind != "c" and np.nan_to_num(curve.imag).any():
        raise InputError("The model returns complex numbers, but ydata is real. Return their real part or their size.")
    if curve.dtype.kind != "c" and np.nan_to_num(y.imag).any():
        raise InputError("ydata is complex, but the model returns real numbers. Pass its real part or its size.")
