"""Telling by behavior whether an objective or an algorithm is still the one that made some stored work."""

import contextlib
import hashlib
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
import torch
from torch import Tensor

from gpucs.engine.devices import DTYPES
from gpucs.engine.search import PROBES
from gpucs.optimize.job import BUILT_IN, Job

BEST_POINTS = 2
REPEATS = 3  # of each point, where the first values differ from the stored ones
PERTURBATION = 2.0**-22  # a few last bits of a float32, to see what rounding does to the objective
MAX_LEAST_SCALE = 100  # of a coordinate near 0, for that, since bounds may stand for no limit
MAX_USUAL_SIZE = 1e4  # of values. Wide bounds make most of them huge, and that must not blur the small ones
MAX_ROUNDED_SHARE = 1e-3  # of the range of the values, that a large constant in them may pass off as rounding
TRIAL_GENERATIONS = 12
Outcome = Literal["same", "rounding", "noisy", "changed"]


class Samples(NamedTuple):
    points: np.ndarray  # [n, D]
    values: np.ndarray  # [n], smaller is better
    spread: int  # so many come first that were drawn at random. The others won, perhaps by luck


class Diagnosis(NamedTuple):
    outcome: Outcome
    evidence: str = ""


def samples_of(stored: Iterable[Mapping[str, np.ndarray]], dim: int) -> Samples:
    """A few of the points in finished blocks or in snapshots, and their values."""
    drawn = [(np.empty((0, dim)), np.empty(0))]
    won = [(np.empty((0, dim)), np.empty(0))]
    for arrays in stored:
        kinds = (kind for kind in ("probe", "journal") if f"{kind}_xs" in arrays)
        drawn += [(arrays[f"{kind}_xs"], arrays[f"{kind}_funs"]) for kind in kinds]
        pairs = (("xs", "funs"), ("0/state/best", "0/state/best_value"), ("0/state/nests", "0/state/values"))
        won += [(arrays[xs].reshape(-1, dim), arrays[funs].ravel()) for xs, funs in pairs if xs in arrays]
    (points, values), (winners, bests) = (map(np.concatenate, zip(*each, strict=True)) for each in (drawn, won))
    spread = min(len(points), PROBES)
    finite = np.flatnonzero(bests < np.inf)
    others = [part[0] for part in np.array_split(finite, PROBES + BEST_POINTS - spread) if len(part)]
    return Samples(np.r_[points[:spread], winners[others]], np.r_[values[:spread], bests[others]], spread)


def diagnose_objective(job: Job, samples: Samples, device: torch.device) -> Diagnosis:
    if job.label.startswith(BUILT_IN):
        return Diagnosis("same")
    objective = job.objective()
    sign = -1 if job.maximize else 1

    def evaluate(points: np.ndarray) -> np.ndarray:
        scores = objective.first_call(torch.tensor(points, dtype=DTYPES[job.dtype], device=device))
        return sign * objective.reported_values(np.fmin(scores.cpu().double().numpy(), np.inf))

    stored = sign * objective.reported_values(np.fmin(samples.values, np.inf))
    return diagnose(evaluate, samples._replace(values=stored), job.bounds, job.dtype == "float32")


@np.errstate(over="ignore", invalid="ignore")
def diagnose(
    function: Callable[[np.ndarray], Any], samples: Samples, bounds: np.ndarray, is_single: bool = False
) -> Diagnosis:
    """Whether `function` still gives the samples' values, which may be [n, m]. `bounds` are [D, 2] or [n, D, 2]."""
    points, _, spread = samples
    if not len(points):
        return Diagnosis("same")
    stored = np.fmin(samples.values, np.inf).reshape(len(points), -1)

    def evaluate(at: np.ndarray) -> np.ndarray:
        return np.fmin(function(at), np.inf).reshape(stored.shape)

    found = evaluate(points)
    sizes = np.nan_to_num(abs(stored), posinf=0)
    is_single = is_single or bool((stored == stored.astype(np.float32)).all() and (sizes % 1).any())
    rounding = 1e-7 if is_single else 1e-14
    usual = np.minimum(np.median(sizes[:spread], axis=0), MAX_USUAL_SIZE) if spread else 0
    close = rounding * (300 * sizes + 10 * usual)
    differences = _apart(found, stored)
    if (differences <= close).all():
        return Diagnosis("same")

    again = [found, *(evaluate(points) for _ in range(REPEATS - 1))]
    noise = _apart(np.max(again, axis=0), np.min(again, axis=0))
    if (noise > close).any():
        is_far = (differences > 30 * np.maximum(noise, noise[:spread].mean(0) if spread else 0) + close)[:spread]
        outcome: Outcome = "changed" if spread > 2 and is_far.mean(0).max() > 0.5 else "noisy"
    else:
        low, high = np.moveaxis(bounds, -1, 0)
        least = np.minimum(0.01 * (high - low), MAX_LEAST_SCALE)
        moves = PERTURBATION * (abs(points) + least) * np.where(points < (low + high) / 2, 1, -1)
        jitter = np.nan_to_num(_apart(evaluate(np.where(low < high, points + moves, points)), found), posinf=0)
        last_bits = np.minimum(4 * PERTURBATION * sizes, MAX_ROUNDED_SHARE * np.ptp(sizes, axis=0))
        outcome = "rounding" if (differences <= close + 4 * jitter + last_bits).all() else "changed"
    worst = np.unravel_index(np.argmax(differences - close), stored.shape)
    where = np.array2string(points[worst[0]], precision=4, threshold=6)
    return Diagnosis(outcome, f"at {where} it gave {stored[worst]:.12g}, and gives {found[worst]:.12g} now")


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Equal infinities are not apart."""
    return np.where(first == second, 0, abs(first - second))


def describe_algorithms(jobs: Iterable[Job]) -> dict[str, Any]:
    """For each of the user's own algorithms: what a short search of a fixed function gives, and a hash of its code."""
    groups: dict[str, list[Job]] = {}
    for job in (job for job in jobs if not job.algorithm.__module__.startswith("gpucs.")):
        groups.setdefault(job.algorithm.name, []).append(job)
    described = {}
    for name, own in groups.items():
        first, again, last = map(_trial, (own[0], own[0], own[-1]))
        trial = first + last if first == again else []  # draws of its own would look like an edit
        described[name] = {"trial": trial, "code": _hash_code(dict.fromkeys(job.algorithm for job in own))}
    return described


def _trial(job: Job) -> list[float]:
    def rippled_bowl(points: Tensor) -> Tensor:
        low, high = points.new_tensor(job.bounds).T
        offsets = (points - low) / (high - low).clamp(min=1e-30) - 0.3
        return (offsets.square() + 0.05 * (20 * offsets).sin()).sum(-1)

    budget = min(job.max_evals, job.population + TRIAL_GENERATIONS * job.evaluations)
    trial = replace(job, function=rippled_bowl, inputs="torch", maximize=False, dtype="float64", max_evals=budget)
    trial = replace(trial, constraints=None, is_integer=None)
    with contextlib.suppress(Exception):  # a fault shows in the search itself, with its traceback
        search = trial.search([0, 1], torch.device("cpu"))
        search.start(2)
        search.run()
        return [*search.best_values().tolist(), float(search.blocks[0].state["values"].nan_to_num(0, 0, 0).mean())]
    return []


def _hash_code(algorithms: Iterable[type]) -> str:
    own = (kind for algorithm in algorithms for kind in algorithm.__mro__ if not kind.__module__.startswith("gpucs."))
    parts: list[Any] = [getattr(member, "__code__", None) for kind in own for member in vars(kind).values()]
    digest = hashlib.sha256()
    for part in parts:
        if isinstance(part, types.CodeType):
            parts += [part.co_code, *part.co_names, *part.co_consts]
        elif isinstance(part, bytes | str | int | float):
            digest.update(repr(part).encode())
    return digest.hexdigest()[:12]
