"""The relaxed problem in the kernel. It takes the customers in tiles of neighbors, as many as a vector holds."""

import math
import time
from typing import Any

import numpy as np

from gpucs.kernels.backend import Entry
from gpucs.kernels.cpu import threads_for
from gpucs.location.model.distances import Coordinates, Matrix
from gpucs.location.model.problem import Problem
from gpucs.location.proof.relaxation import MOST_PAIRS, SHUT, STEPS, Climb, Cuts, Mean, Relaxation

TILE = 8  # customers: a multiple of every CPU's vector
CELLS_FOR_EACH = 40  # center, at least, where a survey starts with cells of sites
PAIRS_OF_A_LAUNCH = 2e8


class FusedRelaxation(Relaxation):
    slowness = 1

    def __init__(self, problem: Problem, entry: Entry) -> None:
        super().__init__(problem)
        self._entry, self._centers = entry, problem.fewest + 1
        distances, count = problem.distances, len(problem.weights)
        order = distances.order if isinstance(distances, Coordinates) else problem.customers
        self._order = np.r_[order, np.full(-count % TILE, order[-1])]  # the copies at the end have no price
        self._patch = max(TILE, 1 << int(math.log2(count) / 2))
        self._places = self._site_places = self._table = None
        if isinstance(distances, Coordinates):
            self._places, self._site_places = _in_space(distances.customers[self._order]), _in_space(distances.sites)
            shape = {"sphere": distances.radius or 0.0, "floored": distances.floored}
        else:
            assert isinstance(distances, Matrix)
            self._table, shape = np.pad(distances.table.T, ((0, 0), (0, -count % TILE))), {}
            self._table = np.ascontiguousarray(self._table, float)
        demands = None if problem.demands is None else self._tiled(problem.demands)
        capacities = None if problem.capacities is None else np.ascontiguousarray(problem.capacities, float)
        market = {
            "customers": len(self._order),
            "patch": self._patch,
            "weights": self._tiled(problem.weights),
            "demands": demands,
            "places": self._places,
            "sites": distances.shape[1],
            "site_places": self._site_places,
            "table": self._table,
            "capacities": capacities,
            "splits": problem.split,
            "max_distance": problem.max_distance,
        }
        self._market = market | shape | problem.tariff._asdict()

    def _tiled(self, values: np.ndarray) -> np.ndarray:
        tiled = values[self._order].astype(float, copy=False)
        tiled[len(values) :] = 0
        return tiled

    def _untiled(self, tiled: np.ndarray) -> np.ndarray:
        values = np.empty(len(self.problem.weights))
        values[self._order[: len(values)]] = tiled[: len(values)]
        return values

    def _horizon(self, limits: np.ndarray) -> dict[str, Any]:
        """The fields of the struct `Horizon`."""
        distances = self.problem.distances
        if not isinstance(distances, Coordinates) or self._places is None:
            return {"limits": self._tiled(limits)}
        chords, firsts = self._tiled(distances.chords(self.problem.radii(limits))), np.s_[:: self._patch]
        starts = np.arange(len(chords))[firsts]
        low = np.minimum.reduceat(self._places - chords, starts, axis=1)
        high = np.maximum.reduceat(self._places + chords, starts, axis=1)
        return {"limits": self._tiled(limits), "chords": chords, "boxes": np.ascontiguousarray(np.r_[low, high])}

    def _launch(self, task: str, horizon: dict[str, Any], sites: np.ndarray, found: np.ndarray, **fields: Any) -> None:
        visited = np.zeros(1, dtype=np.int64)
        workers = threads_for(3 * len(sites) * (len(self._order) / self._centers + 100))
        arguments = self._entry.arguments().set(task=task, workers=workers, visited=visited, market=self._market)
        self._entry.launch(arguments.set(horizon=horizon, count=len(sites), sites=sites, found=found, **fields))
        self.work += int(visited[0]) + 20 * len(self._order) + 300 * len(sites) + 50_000

    def _in_parts(self, task: str, horizon: dict[str, Any], cells: np.ndarray, deadline: float) -> np.ndarray | None:
        """A value for each site of `cells` [cells, size]. Between launches there is a look at Ctrl-C and the clock."""
        found, size = np.empty(cells.shape), cells.shape[1]
        pairs = 3 * len(self._order) / self._centers * (1 if self.problem.capacities is None else 3)
        step = max(16, int(PAIRS_OF_A_LAUNCH / pairs))
        for part in (slice(first, first + step) for first in range(0, len(cells), step)):
            if time.perf_counter() > deadline:
                return None
            self._launch(task, horizon, self.sites[cells[part]], found[part], size=size)
        return found

    def earnings(self, chosen: np.ndarray, prices: np.ndarray, deadline: float) -> np.ndarray | None:
        found = self._in_parts("earnings", self._horizon(prices), chosen[:, None], deadline)
        return None if found is None else found[:, 0]

    def survey(self, prices: np.ndarray, enough: np.ndarray, centers: int, deadline: float) -> np.ndarray | None:
        """One pass over the customers limits the earnings of a whole cell of sites. Cells that matter are split."""
        self._centers, count = centers, len(self.sites)
        size = 4 ** int(math.log(max(count / centers / CELLS_FOR_EACH, 1), 4))
        if self._places is None or size == 1:
            return super().survey(prices, enough, centers, deadline)
        horizon = self._horizon(prices)
        cells = np.r_[self.site_order, np.full(-count % size, self.site_order[-1])].reshape(-1, size)
        earnings = np.full(count, np.inf)
        while cells.size:
            task = "cells" if cells.shape[1] > 1 else "earnings"
            if (found := self._in_parts(task, horizon, cells, deadline)) is None:
                return earnings if cells.shape[1] < size else None
            earnings[cells] = np.minimum(earnings[cells], found)
            if task == "earnings":
                break
            cells = cells.reshape(-1, cells.shape[1] // 4)
            cells = cells[(earnings[cells] > enough[cells]).any(1)]
        return earnings

    def climb(
        self, chosen: np.ndarray, cuts: Cuts, start: Climb, strides: np.ndarray, limits: np.ndarray, deadline: float
    ) -> tuple[Climb, Mean] | None:
        problem, sites, openness = self.problem, self.sites[chosen], start.openness.copy()
        moving, mean = [self._tiled(each) for each in start[:3]], np.zeros(len(self._order))
        tolls, mean_tolls = start.tolls.copy(), np.zeros(len(start.tolls))
        fields = {
            **dict(zip(("prices", "damping", "shortfall"), moving, strict=True)),
            "mean": mean,
            "strides": self._tiled(strides),
            "opening": problem.opening[sites],
            "cuts": len(tolls),
            "members": np.ascontiguousarray(cuts.members),
            "needs": cuts.needs,
            "tolls": tolls,
            "mean_tolls": mean_tolls,
            "forced": self.forced,
            "fewest": problem.fewest,
            "may_be_more": problem.p is None,
            "steps": STEPS,
            "shut": SHUT,
            "most_pairs": 4 * MOST_PAIRS,
            "seconds": deadline - time.perf_counter(),
        }
        self._launch("climb", self._horizon(limits), sites, openness, size=1, round=fields)
        if time.perf_counter() > deadline:
            return None
        prices, damping, shortfall = map(self._untiled, moving)
        return Climb(prices, damping, shortfall, openness, tolls), Mean(self._untiled(mean), mean_tolls)


def relax(problem: Problem, entry: Entry | None) -> Relaxation:
    return FusedRelaxation(problem, entry) if entry else Relaxation(problem)


def _in_space(points: np.ndarray) -> np.ndarray:
    """[3, points], with 0 as the height of a point on a plane."""
    axes = np.zeros((3, len(points)))
    axes[: points.shape[1]] = points.T
    return axes
