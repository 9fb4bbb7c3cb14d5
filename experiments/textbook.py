"""The textbook model of what `locate` is asked. It shares no code with the solver, so it serves as a check and a peer.

`asked` holds the arguments of `locate`, with arrays for tables.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist


class Textbook(NamedTuple):
    """min `costs` @ v, where `row_lower` ≤ `matrix` @ v ≤ `row_upper` and `lower` ≤ v ≤ `upper`."""

    costs: np.ndarray
    matrix: Any
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    is_integer: np.ndarray


def distances_of(asked: dict[str, Any]) -> np.ndarray:
    """[customers, sites], and inf where there is no route."""
    return asked["costs"] if "costs" in asked else cdist(asked["customers"], asked["sites"])


def inbound_of(asked: dict[str, Any]) -> np.ndarray | None:
    """[plants, sites]"""
    return cdist(asked["plants"], asked["sites"]) if "plants" in asked else asked.get("inbound_costs")


def textbook(asked: dict[str, Any]) -> Textbook:
    """The columns are x [n, m], y [m], the flows z [k, m], and for the p-center also u ≥ x [n, m] and its radius."""
    objective = asked.get("objective", "median")
    demands = asked["demand"]
    distances = distances_of(asked)
    inbound = inbound_of(asked)
    n, m = distances.shape
    k = 0 if inbound is None else len(inbound)
    is_center = objective == "center"
    sizes = np.cumsum([n * m, m, k * m, n * m if is_center else 0, 1])
    x, y, z, used, radius = np.split(np.arange(sizes[-1]), sizes[:-1])
    x = x.reshape(n, m)
    z = z.reshape(k, m)
    blocks = []

    def add(count: int, low: Any, high: Any, *terms: tuple[Any, Any, Any]) -> None:
        """`count` rows. A term is rows, columns and coefficients, which broadcast."""
        parts = [[each.ravel() for each in np.broadcast_arrays(*term)] for term in terms]
        rows, columns, entries = map(np.concatenate, zip(*parts, strict=True))
        matrix = sparse.csr_array(
            (entries * 1.0, (rows.astype(np.int32), columns.astype(np.int32))), (count, sizes[-1])
        )
        blocks.append((matrix, np.broadcast_to(low, count), np.broadcast_to(high, count)))

    site = np.arange(m)
    load = site, x, demands[:, None]
    is_far = distances > asked.get("radius", np.inf)
    opening = np.broadcast_to(asked.get("fixed_cost", 0.0), m)
    lengths = np.nan_to_num(distances, posinf=0)
    add(n, 1, 1, (np.arange(n)[:, None], x, 1))
    add(n * m, -np.inf, 0, (x, x, 1), (x, y, -1))
    add(1, asked.get("p", 1), asked.get("p", m), (0, y, 1))
    if "capacity" in asked:
        add(m, -np.inf, 0, load, (site, y, -asked["capacity"]))
    if "min_load" in asked:
        add(m, 0, np.inf, load, (site, y, -asked["min_load"]))
    if "budget" in asked:
        add(1, 0, asked["budget"], (0, y, opening))
    if "share" in asked:
        add(1, 0, (1 - asked["share"]) * demands.sum(), (0, x, demands[:, None] * is_far))
    for group in sorted(set(asked.get("one_of", ())) - {""}):
        add(1, 0, 1, (0, y[np.array(asked["one_of"]) == group], 1))
    if inbound is not None:
        add(m, 0, 0, load, (site, z, -1))
        add(k, 0, asked.get("supply", np.inf), (np.arange(k)[:, None], z, 1))
    if is_center:
        add(n * m, -np.inf, 0, (x, x, 1), (x, used.reshape(n, m), -1))
        add(n * m, -np.inf, 0, (x, used.reshape(n, m), lengths), (x, radius, -1))

    costs = np.zeros(sizes[-1])
    lower = np.zeros(sizes[-1])
    upper = np.ones(sizes[-1])
    lower[y[list(asked.get("open", []))]] = 1
    upper[radius] = np.inf
    must_serve = objective != "cover" or asked.keys() & {"max_distance", "capacity", "min_load"}
    if must_serve:
        upper[x] = np.isfinite(distances) & (distances <= asked.get("max_distance", np.inf))
    if objective == "median":
        rate = asked.get("rate", 1)
        costs[x] = demands[:, None] * (rate * lengths + asked.get("unit_cost", 0))
        costs[y] = opening
        if inbound is not None:
            costs[z] = asked.get("inbound_rate", rate) * np.nan_to_num(inbound, posinf=0)
            upper[z] = np.where(np.isfinite(inbound), np.inf, 0)
            upper[y] = np.isfinite(inbound).any(0)
    elif is_center:
        costs[radius] = 1
    elif "share" in asked:
        costs[y] = 1
    else:
        costs[x] = demands[:, None] * is_far

    is_integer = np.zeros(sizes[-1], bool)
    is_integer[np.r_[y, used]] = True
    is_integer[x] = bool(asked.keys() & {"capacity", "min_load", "supply", "share"}) and not asked.get("split")
    matrices, lows, highs = zip(*blocks, strict=True)
    matrix = sparse.csr_array(sparse.vstack(matrices))
    matrix.eliminate_zeros()
    return Textbook(costs, matrix, np.concatenate(lows), np.concatenate(highs), lower, upper, is_integer)
