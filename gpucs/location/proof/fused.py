"""The relaxation in the kernel. It takes the customers in tiles of neighbors, as many as a SIMD vector holds."""

import math
import time
from typing import Any

import numpy as np

from gpucs.kernels.backend import Entry
from gpucs.kernels.cpu import threads_for
from gpucs.location.model.distances import Coordinates, Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.proof.relaxation import Branches, DualPoint, DualState, Relaxation

TILE = 8  # customers: a multiple of every CPU's vector
MIN_CELLS_PER_CENTER = 40  # where pricing starts with cells of sites
CELL_SPLIT = 4  # the parts of a cell that needs a closer look
MIN_CELLS_PER_LAUNCH = 16
PAIRS_PER_LAUNCH = 2e8
SITE_REACH = 3  # a site's pairs span the customers of about so many centers
# The work around the pairs of a launch.
CUSTOMER_WORK = 20
SITE_WORK = 300
LAUNCH_WORK = 50_000


class FusedRelaxation(Relaxation):
    pair_work = 1

    def __init__(self, problem: Problem, entry: Entry) -> None:
        super().__init__(problem)
        distances = problem.distances
        count = len(problem.weights)
        order = distances.order if isinstance(distances, Coordinates) else problem.customers
        self._entry = entry
        self._centers = problem.min_centers + 1
        self._order = np.r_[order, np.full(-count % TILE, order[-1])]  # the copies at the end have λ = 0
        self._data: dict[str, Any] = problem.cost_function._asdict() | {
            "customers": len(self._order),
            "patch": max(TILE, 1 << int(math.log2(count) / 2)),
            "weights": self._tiled(problem.weights),
            "sites": distances.shape[1],
            "splits": problem.split,
            "max_distance": problem.max_distance,
        }
        if isinstance(distances, Coordinates):
            self._data["places"] = _in_space(distances.customers[self._order])
            self._data["site_places"] = _in_space(distances.sites)
            self._data |= {"sphere": distances.radius or 0.0, "floored": distances.floored}
        elif isinstance(distances, Matrix):
            self._data["table"] = np.ascontiguousarray(np.pad(distances.table.T, ((0, 0), (0, -count % TILE))), float)
        if problem.unit_costs is not None:
            self._data["unit_costs"] = np.ascontiguousarray(problem.unit_costs, float)
        if problem.capacity:
            self._data["demands"] = self._tiled(problem.capacity.demands)
            self._data["capacities"] = np.ascontiguousarray(problem.capacity.capacities, float)

    def _tiled(self, values: np.ndarray) -> np.ndarray:
        tiled = values[self._order].astype(float, copy=False)
        tiled[len(values) :] = 0
        return tiled

    def _untiled(self, tiled: np.ndarray) -> np.ndarray:
        values = np.empty(len(self.problem.weights))
        values[self._order[: len(values)]] = tiled[: len(values)]
        return values

    def _radii(self, limits: np.ndarray) -> dict[str, Any]:
        """The fields of the struct `Radii`."""
        distances = self.problem.distances
        if not isinstance(distances, Coordinates):
            return {"limits": self._tiled(limits)}
        chords = self._tiled(distances.chords(self.problem.radii(limits)))
        starts = np.arange(0, len(chords), self._data["patch"])
        low = np.minimum.reduceat(self._data["places"] - chords, starts, axis=1)
        high = np.maximum.reduceat(self._data["places"] + chords, starts, axis=1)
        return {"limits": self._tiled(limits), "chords": chords, "boxes": np.ascontiguousarray(np.r_[low, high])}

    def _launch(self, operation: str, radii: dict[str, Any], sites: np.ndarray, out: np.ndarray, **fields: Any) -> None:
        visited = np.zeros(1, dtype=np.int64)
        workers = threads_for(len(sites) * (SITE_REACH * len(self._order) / self._centers + SITE_WORK))
        arguments = self._entry.arguments().set(operation=operation, workers=workers, visited=visited, data=self._data)
        self._entry.launch(arguments.set(radii=radii, count=len(sites), sites=sites, out=out, **fields))
        self.work += int(visited[0]) + CUSTOMER_WORK * len(self._order) + SITE_WORK * len(sites) + LAUNCH_WORK

    def _price(self, radii: dict[str, Any], cells: np.ndarray, deadline: float) -> np.ndarray | None:
        """Upper bounds on v for `cells` [cells, size] of sites, which are exact where the size is 1."""
        values = np.empty(cells.shape)
        size = cells.shape[1]
        pairs = SITE_REACH * len(self._order) / self._centers * (SITE_REACH if self.problem.capacity else 1)
        step = max(MIN_CELLS_PER_LAUNCH, int(PAIRS_PER_LAUNCH / pairs))
        for part in (slice(first, first + step) for first in range(0, len(cells), step)):
            if time.perf_counter() > deadline:  # Ctrl-C is heard here too
                return None
            self._launch("cells" if size > 1 else "values", radii, self.sites[cells[part]], values[part], size=size)
        return values

    def values(self, core: np.ndarray, multipliers: np.ndarray, deadline: float) -> np.ndarray | None:
        values = self._price(self._radii(multipliers), core[:, None], deadline)
        return None if values is None else values[:, 0]

    def price_all(
        self, multipliers: np.ndarray, thresholds: np.ndarray, centers: int, deadline: float
    ) -> np.ndarray | None:
        """One pass over the customers bounds v in a whole cell of a k-d tree. Cells over a threshold are split."""
        self._centers = centers
        count = len(self.sites)
        size = CELL_SPLIT ** int(math.log(max(count / centers / MIN_CELLS_PER_CENTER, 1), CELL_SPLIT))
        if "table" in self._data or size == 1:
            return super().price_all(multipliers, thresholds, centers, deadline)
        radii = self._radii(multipliers)
        cells = np.r_[self.site_order, np.full(-count % size, self.site_order[-1])].reshape(-1, size)
        values = np.full(count, np.inf)
        while cells.size:
            if (found := self._price(radii, cells, deadline)) is None:
                return values if cells.shape[1] < size else None
            values[cells] = np.minimum(values[cells], found)
            if cells.shape[1] == 1:
                break
            cells = cells.reshape(-1, cells.shape[1] // CELL_SPLIT)
            cells = cells[(values[cells] > thresholds[cells]).any(1)]
        return values

    def ascend(
        self,
        core: np.ndarray,
        branches: Branches,
        start: DualState,
        step_sizes: np.ndarray,
        limits: np.ndarray,
        deadline: float,
    ) -> tuple[DualState, DualPoint] | None:
        of_customers = {name: self._tiled(getattr(start, name)) for name in DualState._fields[:3]}
        y = start.y.copy()
        mu = start.branch_multipliers.copy()
        average = DualPoint(np.zeros(len(self._order)), np.zeros(len(mu)))
        fields = of_customers | {
            "branch_multipliers": mu,
            "average": average._asdict(),
            "step_sizes": self._tiled(step_sizes),
            "opening": self.problem.opening[self.sites[core]],
            "branches": len(mu),
            "coefficients": np.ascontiguousarray(branches.coefficients),
            "rhs": branches.rhs,
            "fixed_count": self.fixed_count,
            "min_centers": self.problem.min_centers,
            "may_be_more": self.problem.p is None,
            "seconds": deadline - time.perf_counter(),
        }
        self._launch("ascend", self._radii(limits), self.sites[core], y, size=1, round=fields)
        if time.perf_counter() > deadline:
            return None
        end = DualState._make([*map(self._untiled, of_customers.values()), y, mu])
        return end, average._replace(multipliers=self._untiled(average.multipliers))


def relax(problem: Problem, entry: Entry | None) -> Relaxation:
    return FusedRelaxation(problem, entry) if entry else Relaxation(problem)


def _in_space(points: np.ndarray) -> np.ndarray:
    """[3, points], with 0 as the height of a point on a plane."""
    axes = np.zeros((3, len(points)))
    axes[: points.shape[1]] = points.T
    return axes
