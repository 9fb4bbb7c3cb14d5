"""`Optimizer`: the search of `solve`, for a caller who owns the loop."""

import contextlib
import functools
import os
import threading
import weakref
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from gpucs.engine.algorithm import Algorithm
from gpucs.engine.box import check_starts
from gpucs.engine.constraints import Constraints
from gpucs.engine.devices import CPU
from gpucs.errors import InputError
from gpucs.optimize.solve.checkpoint import describe_constraints, recognize_constraints
from gpucs.optimize.solve.dialogue import Dialogue, Event
from gpucs.optimize.solve.eager import key_of
from gpucs.optimize.solve.reporting import RUNNING, result_of
from gpucs.optimize.solve.settings import Settings, check_box, check_seed
from gpucs.storage.files import PathLike
from gpucs.storage.log import Log

_optimizers: weakref.WeakSet["Optimizer"] = weakref.WeakSet()


def _renew_locks() -> None:
    """After a fork, the threads that hold them are gone."""
    for optimizer in _optimizers:
        optimizer._lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


class Optimizer:
    """The search of `solve`, for a loop of your own: ask for points, evaluate them in any way, and tell their values.

    Points may be told late, in any order, or never. An optimizer can be pickled or copied, called from several threads,
    and interrupted at any moment.

    Args:
        bounds: A (low, high) pair for each coordinate, or SciPy's `Bounds`.
        constraints: One of SciPy's `LinearConstraint`, `NonlinearConstraint` and `Bounds`, or a list of them. The
            optimizer evaluates them itself.
        integrality: True for each coordinate that must be a whole number.
        log_scale: True for each coordinate to search by its logarithm. By default, about half of the search does so
            where positive bounds span three decades or more.
        tol: Two runs agree if their values differ by no more than this share.
        atol: Two runs also agree if their values differ by no more than this amount.
        polish: Whether to end each run with a local descent.
        x0: A point `[D]` to start from.
        seed: A number or a NumPy generator. By default a seed is drawn from `np.random`, and the result reports it.
        maxiter: The most iterations, each of 15 × D proposed points. The default is 1,000.
        max_evals: The most points to evaluate.
        runs: The number of independent runs in each round. The default is 3.
        algorithm: The algorithm of the runs: a built-in one's name, or a subclass of `Algorithm`.
        checkpoint: A file in which every ask and tell is saved at once. The same call resumes from it.

    Examples:
        >>> import gpucs
        >>> optimizer = gpucs.Optimizer([(-5, 5)] * 2, seed=0)
        >>> while not optimizer.done:
        ...     points = optimizer.ask()
        ...     optimizer.tell(points, ((points - 1) ** 2).sum(1))
        >>> optimizer.result.x.round(4), optimizer.result.success
        (array([1., 1.]), True)
    """

    def __init__(
        self,
        bounds: Any,
        *,
        constraints: Any = (),
        integrality: Any = None,
        log_scale: Any = None,
        tol: float = 1e-6,
        atol: float = 0.0,
        polish: bool = True,
        x0: Any = None,
        seed: Any = None,
        maxiter: int | None = None,
        max_evals: int | None = None,
        runs: int | None = None,
        algorithm: str | type[Algorithm] = "q-cuckoo",
        checkpoint: PathLike | None = None,
    ) -> None:
        box = check_box(bounds)
        self._dim = len(box)
        starts = np.empty((0, len(box))) if x0 is None else check_starts(x0, box, 1)
        rules = Constraints(constraints, len(box), "vector", False, CPU)
        self._log = log = None if checkpoint is None else Log(checkpoint, "evaluations", is_shared=True)
        self._lock = log.turns if log else threading.RLock()
        self._events: list[Event] = []  # they only grow, one whole event at a time
        self._dialogue: Dialogue | None = None
        _optimizers.add(self)
        with self._lock, contextlib.ExitStack() as on_failure:
            if log:
                on_failure.callback(log.close)
            shared: dict[str, Any] = {
                "integrality": integrality, "log_scale": log_scale, "tol": tol, "atol": atol, "polish": polish,
                "seed": check_seed(seed, None, log), "maxiter": maxiter, "max_evals": max_evals, "runs": runs,
                "algorithm": algorithm,
            }  # fmt: skip
            settings = Settings(dim=len(box), **shared)
            domain = settings.domain(box[None])
            self._arguments = shared | {
                "bounds": list(map(tuple, box.tolist())),
                "constraints": constraints,
                "x0": None if x0 is None else starts,
            }
            self._begin = functools.partial(Dialogue, domain, rules, settings, starts)
            if log:
                described = settings.describe() | {"bounds": box.tolist(), "starts": starts.tolist(), "by": "ask"}
                log.begin("search", described, lambda: describe_constraints(rules, domain))
                recognize_constraints(log, "search", rules, domain)
            with self._turn(will_save=True) as dialogue:
                dialogue.advance()
            on_failure.pop_all()

    @contextlib.contextmanager
    def _turn(self, will_save: bool = False) -> Iterator[Dialogue]:
        """A dialogue that Ctrl-C or an error may have left half changed is dropped, and made anew from the events."""
        if self._log:  # another optimizer of this process may have written to it
            with contextlib.nullcontext() if will_save else contextlib.suppress(InputError):
                self._log.read_into(self._events)
        dialogue = self._dialogue or self._begin()
        self._dialogue = None
        dialogue.follow(self._events)
        yield dialogue
        dialogue.follow(self._events)
        self._dialogue = dialogue

    def _save(self, *events: Event) -> None:
        for event in events:
            if self._log:
                self._log.append(event)
            self._events.append(event)

    @property
    def done(self) -> bool:
        """Whether the runs have agreed, or a limit has been reached."""
        with self._lock, self._turn() as dialogue:
            dialogue.advance()
            return dialogue.reason != RUNNING

    @property
    def result(self) -> OptimizeResult:
        """The best so far, as `solve` gives it. `nfev` counts the values that were told."""
        with self._lock, self._turn() as dialogue:
            result = result_of(dialogue.state, dialogue.reason)
            result.nfev -= dialogue.outstanding.total()
            return result

    def ask(self) -> np.ndarray:
        """Return new points to evaluate, `[n, D]`. There are none once the optimizer is `done`."""
        with self._lock, self._turn(will_save=True) as dialogue:
            points = dialogue.offer()
            self._save(*dialogue.new_rounds(), {"asked": points.tolist()})
        return points

    def tell(self, points: Any, values: Any) -> None:
        """Take the values of points that were asked for.

        Args:
            points: Points `[n, D]`, or one point, exactly as `ask` gave them.
            values: Their values `[n]`, or one value. NaN marks a point that failed.
        """
        try:
            points = np.array(points, float).reshape(-1, self._dim) + 0.0  # which turns -0.0 into 0.0
            values = np.array(values, float).reshape(len(points))
        except (TypeError, ValueError):
            raise InputError(f"tell takes points [n, {self._dim}], and one number for each.") from None
        with self._lock:
            with self._turn(will_save=True) as dialogue:
                if not (fault := _fault_in(points, dialogue.outstanding)):
                    self._save(*dialogue.new_rounds(), {"told": points.tolist(), "funs": values.tolist()})
            if fault:
                raise InputError(f"{fault}. Nothing was changed.")
            with self._turn() as dialogue:
                dialogue.advance()

    def __reduce__(self) -> tuple:
        with self._lock, self._turn():
            return _restored, (self._arguments, list(self._events))


def _fault_in(points: np.ndarray, outstanding: Counter) -> str:
    counts = Counter(keys := list(map(key_of, points)))
    for point, key in zip(points, keys, strict=True):
        if counts[key] > outstanding[key]:
            cause = "is told twice" if key in outstanding else "was never asked, or is rounded"
            return f"The point {point.tolist()} {cause}"
    return ""


def _restored(arguments: dict[str, Any], events: list[Event]) -> Optimizer:
    """Users' pickles name this function."""
    optimizer = Optimizer(**arguments)
    optimizer._events = list(events)
    optimizer._dialogue = None  # it has planned its first round by itself
    with optimizer._turn() as dialogue:
        dialogue.advance()
    return optimizer
