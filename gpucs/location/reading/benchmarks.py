"""OR-Library and TSPLIB files, with the conventions under which their published optima hold."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpucs.errors import InputError, check_integer
from gpucs.location.model.distances import Coordinates, Matrix
from gpucs.location.model.instance import Instance, Points
from gpucs.location.model.limits import check_matrix
from gpucs.location.reading.formats.sources import read_bytes
from gpucs.location.reading.formats.text import decode

FORMATS = ("pmed", "pmedcap", "tsplib", "uncap", "cap")


class _Lines:
    """The lines of a file that are not blank."""

    def __init__(self, path: Path, kind: str) -> None:
        text, _ = decode(read_bytes(path), path)
        self.path = path
        self.kind = kind
        self.number = 0
        self._lines = iter([(number, line) for number, line in enumerate(text.splitlines(), 1) if line.strip()])

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {problem}. Is it a whole file in the {self.kind} format?")

    def text(self) -> str:
        self.number, line = next(self._lines, (self.number, ""))
        if not line:
            raise self.error("the file ends too early")
        return line.strip()

    def words(self) -> Iterator[str]:
        """All that are left, whatever the lines."""
        while True:
            yield from self.text().split()

    def numbers(self, meaning: str, signed: bool = False) -> list[float]:
        """The next line, which must hold one number for each word of `meaning`."""
        line = self.text()
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            values = []
        if (
            len(values) != len(meaning.split())
            or not all(map(math.isfinite, values))
            or (min(values) < 0 and not signed)
        ):
            raise self.error(f"expected '{meaning}' as numbers, and found {line[:60]!r}")
        return values


def read_benchmark(path: Path, kind: str, number: int | None) -> Instance:
    lines = _Lines(path, kind)
    if kind in ("uncap", "cap"):
        return _warehouses(lines, kind == "cap")
    instance = _pmed(lines) if kind == "pmed" else _tsplib(lines) if kind == "tsplib" else _pmedcap(lines, number)
    instance.notes[0] = f"Read {len(instance.customers.ids):,} points from {path}. {instance.notes[0]}"
    return instance


def _pmed(lines: _Lines) -> Instance:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import shortest_path

    size, count, p = map(int, lines.numbers("nodes edges p"))
    check_matrix(size, size)
    edges = {}
    for _ in range(count):
        first, second, cost = lines.numbers("from to cost")
        if not 1 <= min(first, second) <= max(first, second) <= size:
            raise lines.error(f"a node is outside 1 to {size}")
        edges[int(min(first, second)) - 1, int(max(first, second)) - 1] = cost  # of repeated edges, the last counts
    if not edges:
        raise lines.error("the graph has no edges")
    ends = np.array(list(edges), np.int32).T  # SciPy before 1.15 takes no longer indices
    graph = csr_array((list(edges.values()), tuple(ends)), shape=(size, size))
    points = Points([str(node + 1) for node in range(size)])
    note = "Distances are shortest paths, and every weight is 1."
    return Instance(points, points, Matrix(shortest_path(graph, "D", directed=False)), "cost units", [note], p=p)


def _warehouses(lines: _Lines, has_capacities: bool) -> Instance:
    words = lines.words()

    def take(meaning: str) -> float:
        word = next(words)
        if word == meaning == "capacity":  # the largest files leave it to the user
            return math.nan
        try:
            if 0 <= float(word) < math.inf:
                return float(word)
        except ValueError:
            pass
        raise lines.error(f"expected the {meaning}, as a number of at least 0, and found {word[:60]!r}")

    size = int(take("number of sites"))
    count = int(take("number of customers"))
    if not size * count:
        raise lines.error("there are no sites or no customers")
    check_matrix(count, size)
    capacities, opening_costs = np.array([(take("capacity"), take("opening cost")) for _ in range(size)]).T.copy()
    rows = np.array([[take("demand"), *(take("cost") for _ in range(size))] for _ in range(count)])
    sites = Points([str(site + 1) for site in range(size)], opening_costs=opening_costs)
    sites.capacities = capacities if has_capacities and not np.isnan(capacities).any() else None
    customers = Points([str(customer + 1) for customer in range(count)], demands=rows[:, 0].copy())
    note = (
        f"Read {count:,} customers and {size:,} sites from {lines.path}. A cost is that of a customer's whole demand."
    )
    return Instance(customers, sites, Matrix(rows[:, 1:].copy()), "cost units", [note], is_weighted=False)


def _tsplib(lines: _Lines) -> Instance:
    head = {}
    while not (line := lines.text()).endswith("_SECTION"):
        key, _, value = line.partition(":")
        head[key.strip()] = value.strip()
    is_planar = line == "NODE_COORD_SECTION" and head.get("EDGE_WEIGHT_TYPE", "EUC_2D") == "EUC_2D"
    if not is_planar or not re.fullmatch(r"[1-9]\d*", head.get("DIMENSION", "")):
        raise lines.error("only files with a DIMENSION and EUC_2D coordinates can be read")
    rows = np.array([lines.numbers("id x y", signed=True) for _ in range(int(head["DIMENSION"]))])
    points = Points([f"{name:.0f}" for name in rows[:, 0]], rows[:, 1:])
    note = "Distances are Euclidean and rounded down, and every weight is 1."
    return Instance(points, points, Coordinates(rows[:, 1:], rows[:, 1:], floored=True), "coordinate units", [note])


def _pmedcap(lines: _Lines, number: int | None) -> Instance:
    count = int(lines.numbers("instances")[0])
    number = check_integer("--instance", 1 if number is None else number, 1, count)
    for _ in range(number):
        lines.numbers("instance optimum")  # the solver never sees it
        size, p, capacity = lines.numbers("points p capacity")
        rows = np.array([lines.numbers("id x y demand", signed=True) for _ in range(max(int(size), 1))])
    if (rows[:, 3] < 0).any():
        raise lines.error("this instance has a negative demand")
    places = rows[:, 1:3]
    points = Points([f"{name:.0f}" for name in rows[:, 0]], places, False, rows[:, 3], np.full(len(rows), capacity))
    note = (
        f"This is instance {number} of {count} (choose with --instance). Distances are Euclidean and rounded down; "
        "demand fills capacity but does not weigh the cost."
    )
    distances = Coordinates(places, places, floored=True)
    return Instance(points, points, distances, "coordinate units", [note], p=int(p), is_weighted=False)
