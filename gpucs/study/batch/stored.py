"""The checkpoints of `solve_many` and `fit`: a log of finished blocks, which only the same batch may resume."""

import base64
import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpucs.engine.checking import value_or_inf
from gpucs.engine.returned import as_number
from gpucs.errors import notify
from gpucs.optimize.fingerprint import Diagnosis, Samples, diagnose
from gpucs.optimize.resuming import act_on
from gpucs.optimize.solve.checkpoint import (
    describe_constraints,
    recognize_constraints,
    refuse_constraints,
    varied_indices,
)
from gpucs.storage.log import Log
from gpucs.study.batch.job import Answers, Batch, BatchJob, put

PROBES = 16  # random points, of problems from all over the batch, whose values the manifest keeps
CHECKED_ANSWERS = 256  # at which the function is evaluated again
MAX_CHECKED_VIOLATIONS = 10_000  # answers at which the constraints are
HASHED_ROWS = 4096  # at a time
OF_VERSION_1 = " An earlier release wrote it, so a constraint that was loosened would pass unseen."


def resume(log: Log, answers: Any, job: BatchJob, whole: Batch) -> str:
    """Fills in the stored `answers`. Returns why the kernel has given way to the function, if it has."""
    digests = {"data": digest(*whole.data), "bounds": digest(whole.bounds, whole.starts)}
    first_domain = job.domain(whole.part(slice(1)))

    def probed() -> dict[str, Any]:
        return describe_constraints(job.constraints, first_domain) | {"probes": _probes(job, whole)}

    log.begin("batch", job.describe() | digests, probed)
    objection = ""
    for record in log.records():
        objection = record.pop("objection", objection)
        found = [_decoded(record[name], like) for name, like in answers._asdict().items()]
        put(answers, slice(record["first"], record["first"] + len(found[0])), found)
    if log.stored:
        if isinstance(answers, Answers):
            recognize_constraints(log, "batch", job.constraints, first_domain)
            _recognize_violations(log, answers, job, whole)
        caveat = OF_VERSION_1 if job.constraints and "constraints" not in log.stored else ""
        act_on(_diagnose_objective(log.stored.get("probes", {}), answers, job, whole), "batch", log.path, None, False)
        if done := int(np.count_nonzero(answers.is_finished)):
            notify(f"Resumed {log.path}: {done:,} of {len(answers.fun):,} answers are reused.{caveat}")
    return objection


def store(log: Log, first: int, found: Any, unfinished: Sequence[int] = (), **notes: str) -> None:
    """The `unfinished` rows are stored as such, and so are tried again."""
    if unfinished:
        found = type(found)(*(each.copy() for each in found))
        put(found, unfinished, found.none(1, found.x.shape[1]))
    encoded: Any = _encoded if log.kind == "fits" else np.ndarray.tolist
    log.append({"first": first} | notes | {name: encoded(each) for name, each in found._asdict().items()})


def _encoded(array: np.ndarray) -> str:
    """Writing a million covariances as decimals would take longer than fitting them."""
    return base64.b64encode(array.astype(array.dtype.newbyteorder("<")).tobytes()).decode()


def _decoded(entry: str | list, like: np.ndarray) -> Any:
    if isinstance(entry, list):
        return entry
    return np.frombuffer(base64.b64decode(entry), like.dtype.newbyteorder("<")).reshape(-1, *like.shape[1:])


def digest(*arrays: np.ndarray) -> str:
    hashed = hashlib.sha256()
    for array in arrays:
        hashed.update(repr((array.shape, array.dtype.str)).encode())
        for first in range(0, len(array), HASHED_ROWS):
            hashed.update(array[first : first + HASHED_ROWS].tobytes())
    return hashed.hexdigest()[:16]


def _values(job: BatchJob, whole: Batch, rows: np.ndarray, points: np.ndarray) -> list[float]:
    def value(point: np.ndarray, row: int) -> float:
        try:
            return value_or_inf(lambda: as_number(job.value(point, *(each[row] for each in whole.data))))
        except Exception:  # a data set on which the function raises fails alone
            return np.inf

    points = job.domain(whole.part(rows)).snapped(np.arange(len(rows)), points[:, None])[:, 0]
    return list(map(value, points, rows.tolist()))


def _probes(job: BatchJob, whole: Batch) -> dict[str, list]:
    """They tell where answers do not: an exact fit has the value 0 under any weights."""
    rows = np.resize(job.telling_rows(whole, PROBES), PROBES)
    points = job.domain(whole.part(rows)).probes(np.arange(PROBES))
    is_feasible = job.constraints.violation(job.constraints.evaluate(points)) == 0
    rows = rows[is_feasible]
    points = points[is_feasible]
    return {"problems": rows.tolist(), "x": points.tolist(), "fun": _values(job, whole, rows, points)}


def _diagnose_objective(probes: dict[str, list], answers: Any, job: BatchJob, whole: Batch) -> Diagnosis:
    solved = np.flatnonzero(np.isfinite(answers.fun))
    if not isinstance(answers, Answers):  # a fit's values may be the kernel's, which differ by rounding
        solved = solved[:0]
    solved = solved[varied_indices(answers.fun[solved], CHECKED_ANSWERS)]
    rows = np.r_[probes.get("problems", []), solved].astype(int)
    points = np.r_[np.reshape(probes.get("x", []), (-1, job.settings.dim)), answers.x[solved]]
    samples = Samples(points, np.r_[probes.get("fun", []), answers.fun[solved]], len(rows))
    return diagnose(lambda at: _values(job, whole, rows, at), samples, job.domain(whole.part(rows)).bounds)


def _recognize_violations(log: Log, answers: Answers, job: BatchJob, whole: Batch) -> None:
    constraints = job.constraints
    rows = np.flatnonzero(np.isfinite(answers.x).all(1))
    rows = rows[:: 1 + len(rows) // MAX_CHECKED_VIOLATIONS]
    samples = Samples(answers.x[rows], answers.constr_violation[rows], len(rows))
    diagnosis = diagnose(lambda at: constraints.largest_excess(constraints.evaluate(at)), samples, whole.bounds[rows])
    if diagnosis.outcome == "changed":
        raise refuse_constraints(log, "batch", f"the violation has changed: {diagnosis.evidence}")
