"""The checkpoint of `solve` is a log of its evaluations. A resumed search finds its first steps answered."""

from pathlib import Path
from typing import Any

import numpy as np

from gpucs.engine.devices import CPU
from gpucs.errors import InputError, notify
from gpucs.optimize.fingerprint import Samples, diagnose_objective
from gpucs.optimize.job import Job
from gpucs.optimize.resuming import act_on
from gpucs.optimize.solve.called import CalledEvaluator
from gpucs.optimize.solve.evaluator import FIRST
from gpucs.optimize.solve.functions import Result
from gpucs.optimize.solve.multistart import Multistart
from gpucs.storage.log import Log
from gpucs.storage.manifest import check_same, make_manifest

CHECKED_POINTS = 3  # beside the best, at which the objective is evaluated again to recognize it
CONSTRAINT_TOLERANCE = 1e-3  # relative. They may be noisy too


class Checkpoint:
    def __init__(self, path: Path, stored: dict[str, Any] | None, settings: dict[str, Any]) -> None:
        manifest = make_manifest("evaluations", settings)
        if stored:
            check_same(stored["settings"], manifest["settings"], "search", path)
        self._log = Log(path, manifest)
        records = list(self._log.records())
        self._plans = [tuple(record["round"]) for record in records if "round" in record]
        self._records = [record for record in records if "x" in record]

    def resume(self, multistart: Multistart, evaluator: CalledEvaluator, job: Job, name: str | None) -> None:
        """`job` holds the objective. With a `name`, the user vouches for it."""
        valued = [record for record in self._records if record["fun"] is not None]
        if valued:
            self._recognize(valued, evaluator, job, name)
            notify(f"Resumed {self._log.path}: {len(valued):,} evaluations are reused.")
        for record in self._records:
            result = record["fun"], np.array(record["constraints"], float)
            evaluator.remember(np.array(record["x"], float), result, record.get("repeat", 0))
        evaluator.nfev += len(valued)
        evaluator.log = self._append
        multistart.plans = self._plans
        multistart.on_plan = lambda plan: self._log.append({"round": plan})

    def _recognize(self, valued: list[dict[str, Any]], evaluator: CalledEvaluator, job: Job, name: str | None) -> None:
        some = [*valued[:CHECKED_POINTS], min(valued, key=lambda record: np.fmin(record["fun"], np.inf))]
        points, values = (np.array([record[key] for record in some], float) for key in ("x", "fun"))
        diagnosis = diagnose_objective(
            job, Samples(points, values, len(some) - 1), evaluator.functions.objective.home or CPU
        )
        act_on(diagnosis, "search", self._log.path, "any", name is not None)
        now = evaluator.constraints.evaluate(points[:1])[0]
        before = some[0]["constraints"]
        if len(now) != len(before) or not (name or np.allclose(now, before, CONSTRAINT_TOLERANCE, 0, equal_nan=True)):
            raise InputError(
                f"{self._log.path} holds a different search: its constraints have changed. It is left as it is. Name "
                "another place."
            )

    def _append(self, point: np.ndarray, result: Result, repeat: int) -> None:
        record = {"x": point.tolist(), "fun": result[0], "constraints": result[1].tolist()}
        self._log.append(record | ({"repeat": repeat} if repeat else {}))

    def finish(self, evaluator: CalledEvaluator) -> None:
        """Every stored point counts, even if rounding on another machine has led the search elsewhere."""
        valued = [record for record in self._records if record["fun"] is not None]
        if valued and len(evaluator.constraints.low) == len(valued[0]["constraints"]):
            evaluator.record(
                FIRST, *(np.array([[record[key] for record in valued]], float) for key in ("x", "fun", "constraints"))
            )
