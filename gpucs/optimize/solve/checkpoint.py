"""Recognizing the problem of a checkpoint by evaluating it again, and resuming `solve` from its log of evaluations."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from gpucs.engine.batch.domain import FIRST, Domain
from gpucs.engine.constraints import MEASURED_POINTS, Constraints
from gpucs.engine.devices import CPU
from gpucs.engine.objective import Objective
from gpucs.errors import InputError, notify
from gpucs.optimize.fingerprint import Samples, diagnose
from gpucs.optimize.resuming import act_on
from gpucs.optimize.solve.eager import EagerEvaluator, key_of
from gpucs.optimize.solve.multistart import Multistart
from gpucs.storage.log import Log

CHECKED_POINTS = 6  # at which a function that may be costly is evaluated again to recognize it


def varied_indices(values: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` indices of `values`, spread from the large ones to the least. One that many share is taken once.

    NaN and the largest are left out where there are enough others, since they may stand for a passing failure.
    """
    usable = np.flatnonzero(np.isfinite(values) | ~np.isfinite(values).any())
    order = usable[np.unique(values[usable], return_index=True)[1]]
    if len(order) > count:
        return order[np.linspace(len(order) - 2, 0, count).round().astype(int)]
    return np.r_[np.setdiff1d(usable, order)[::-1][: count - len(order)], order[::-1]]


def describe_constraints(constraints: Constraints, domain: Domain | None = None) -> dict[str, Any]:
    """A further key of the manifest: their limits, and with a `domain` their values at some points in it."""
    limits = [np.ravel(each).astype(float).tolist() for part in constraints.parts for each in (part.low, part.high)]
    described: dict[str, Any] = {"limits": [each[:1] if len(set(each)) == 1 else each for each in limits]}
    if domain and constraints:
        points = domain.probes(FIRST.repeat(MEASURED_POINTS))
        described |= {"x": points.tolist(), "values": constraints.evaluate(points).tolist()}
    return {"constraints": described}


def refuse_constraints(log: Log, what: str, evidence: str) -> InputError:
    return InputError(
        f"{log.path} holds a different {what}: its constraints have changed: {evidence}. It is left as it is. Name "
        "another place."
    )


def recognize_constraints(
    log: Log,
    what: str,
    constraints: Constraints,
    domain: Domain,
    samples: Samples | None = None,
    is_named: bool = False,
) -> None:
    """By the manifest, and by `samples` of their values where that has none. With `is_named`, the user vouches."""
    stored = (log.stored or {}).get("constraints", {})
    limits = describe_constraints(constraints)["constraints"]["limits"]
    if stored.get("limits", limits) != limits and not is_named:
        raise refuse_constraints(log, what, f"their limits are {stored['limits']!s:.80} there and {limits!s:.80} here")
    if "x" in stored:
        samples = Samples(np.array(stored["x"]), np.array(stored["values"]), len(stored["x"]))
    if samples is None or not len(samples.points):
        return
    if (count := constraints.evaluate(samples.points[:1]).shape[1]) != samples.values.shape[1]:
        raise refuse_constraints(log, what, f"they gave {samples.values.shape[1]} values, and give {count} now")
    if constraints and not is_named:
        diagnosis = diagnose(_within(domain, constraints.evaluate), samples, domain.bounds[0])
        if diagnosis.outcome == "changed":
            raise refuse_constraints(log, what, diagnosis.evidence)


def _within(domain: Domain, function: Callable[[np.ndarray], Any]) -> Callable[[np.ndarray], Any]:
    return lambda points: function(domain.snapped(FIRST, points[None])[0])


class Checkpoint:
    """`solve`'s log, from which a resumed search has its first values. With a `name`, the user vouches for them."""

    def __init__(
        self, log: Log, objective: Objective, constraints: Constraints, domain: Domain, name: str | None
    ) -> None:
        self._log = log
        records = list(log.records())
        self._plans = [tuple(record["round"]) for record in records if "round" in record]
        self._records = [record for record in records if "x" in record]
        self._valued = [record for record in self._records if record["fun"] is not None]

        def values_at(points: np.ndarray) -> np.ndarray:
            return objective.first_call(torch.tensor(points, device=objective.home or CPU)).cpu().numpy()

        diagnosis = diagnose(_within(domain, values_at), _samples(self._valued, "fun"), domain.bounds[0])
        act_on(diagnosis, "search", log.path, "any", name is not None)
        samples = _samples(self._records, "constraints")
        recognize_constraints(log, "search", constraints, domain, samples, name is not None)

    def restore(self, evaluator: EagerEvaluator) -> list[tuple[int, int]]:
        """Returns the plans of the rounds."""
        for record in self._records:
            key = key_of(np.array(record["x"], float), record.get("repeat", 0))
            evaluator.known[key] = record["fun"], np.array(record["constraints"], float)
        evaluator.nfev += len(self._valued)
        self._records = []
        if self._valued:
            notify(f"Resumed {self._log.path}: {len(self._valued):,} evaluations are reused.")
        return self._plans

    def between_steps(self, state: Multistart) -> None:
        for plan in state.planner.plans[len(self._plans) :]:
            self._log.append({"round": plan})
            self._plans.append(plan)
        if state.evaluator.nfev[0] > len(self._valued):
            self.catch_up(state)

    def catch_up(self, state: Multistart) -> None:
        """Every stored point counts, even if rounding on another machine has led the search elsewhere."""
        if self._valued and len(state.evaluator.constraints.low) == len(self._valued[0]["constraints"]):
            state.evaluator.record(FIRST, *(each[None] for each in _columns(self._valued, "x", "fun", "constraints")))
            self._valued = []


def _columns(records: list[dict[str, Any]], *keys: str) -> list[np.ndarray]:
    return [np.array([record[key] for record in records], float) for key in keys]


def _samples(records: list[dict[str, Any]], key: str) -> Samples:
    points, values = _columns(records, "x", key)
    chosen = varied_indices(values if values.ndim == 1 else np.arcsinh(values).sum(1), CHECKED_POINTS)
    return Samples(points[chosen], values[chosen], len(chosen) - 1)
