"""What `locate` is asked, checked against the instance, and answered for each p."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from gpucs.engine.values import parse_values
from gpucs.errors import Infeasible, InputError, check_integer, check_number
from gpucs.location.model.instance import Instance
from gpucs.location.output.conclusion import conclude
from gpucs.location.output.result import CostCurve, Location
from gpucs.location.search.effort import Effort
from gpucs.location.search.stages import find_answer


@dataclass(frozen=True)
class Question:
    instance: Instance
    counts: list[int]  # the values of p
    is_curve: bool
    already_open: np.ndarray
    reach: float

    @classmethod
    def check(cls, instance: Instance, p: Any, open_sites: Any, max_distance: float | None) -> "Question":
        reach = math.inf if max_distance in (None, math.inf) else check_number("max_distance", max_distance, 0)
        counts, is_curve = _check_counts(instance.p if p is None else p)
        already_open = instance.find_sites(() if open_sites is None else open_sites)
        for count in counts:
            instance.check_count(count, already_open)
        return cls(instance, counts, is_curve, already_open, reach)

    def answer(self, effort: Effort, inputs: list[Path], progress: bool) -> Location | CostCurve:
        """An interruption keeps the answers so far. `inputs` are the files that saving must not overwrite."""
        counts, locations, failures = self.counts, {}, {}
        for done, count in enumerate(tqdm(counts, unit="p", disable=not (progress and self.is_curve), leave=False)):
            started = time.perf_counter()
            try:
                problem = self.instance.problem(count, self.already_open, self.reach)
                answer = find_answer(problem, effort.share(1 / (len(counts) - done)))
                locations[count] = conclude(self.instance, problem, answer, effort, started, inputs)
            except Infeasible as error:
                if not locations and count == counts[-1]:
                    raise
                failures[count] = str(error)
                continue
            except KeyboardInterrupt:
                if not locations:
                    raise
                break
            if answer.interrupted:
                break
        return CostCurve(locations, failures) if self.is_curve else locations[counts[0]]


def _check_counts(p: Any) -> tuple[list[int], bool]:
    """The values of p, and whether a curve is asked for."""
    if p is None:
        raise InputError("Say how many centers to place, such as -p 6, or -p 2..12 for a curve.")
    is_curve = (".." in p or "," in p) if isinstance(p, str) else isinstance(p, Iterable)
    values = parse_values(p) if isinstance(p, str) else list(p) if is_curve else [p]
    if not values:
        raise InputError("p must hold at least one number of centers.")
    return sorted({check_integer("p", value, 1) for value in values}), is_curve
