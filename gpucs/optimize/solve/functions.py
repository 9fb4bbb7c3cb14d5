"""The user's objective, in any of its forms, as a function from points [n, D] to their values, one at a time."""

import contextlib
import functools
import math
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import torch

from gpucs.engine.objective import Objective
from gpucs.engine.returned import as_number
from gpucs.errors import InputError, check_integer

Evaluate = Callable[[np.ndarray], Iterable[Any]]
_in_worker: list[Callable[..., Any]] = []


class WithArguments:
    """Unlike a lambda, it can be sent to a worker."""

    def __init__(self, function: Callable[..., Any], arguments: tuple, transposes: bool = False) -> None:
        self.function = function
        self.arguments = arguments
        self.transposes = transposes

    def __call__(self, x: Any) -> Any:
        return self.function(x.T if self.transposes else x, *self.arguments)


def _start_worker(function: Callable[..., Any]) -> None:
    torch.set_num_threads(1)
    _in_worker[:] = [function]


def _call_in_worker(point: np.ndarray) -> float:
    return as_number(_in_worker[0](point))


@contextlib.contextmanager
def evaluating(function: WithArguments, inputs: str, workers: Any, device: torch.device) -> Iterator[Evaluate]:
    """`workers` is a count, -1 for all cores, or a function like `map`."""
    if not callable(workers):
        workers = os.cpu_count() or 1 if workers == -1 else check_integer("workers", workers, 1)
    objective = Objective(function, inputs)
    if inputs != "vector":
        if workers != 1:
            raise InputError('workers need a function of one vector. Leave them out, or pass inputs="vector".')
        yield lambda points: objective.first_call(torch.tensor(points, device=device)).tolist()
    elif callable(workers):
        yield lambda points: map(as_number, workers(function, list(points.copy())))
    elif workers == 1:
        yield lambda points: map(objective.of_vector, points)
    else:
        # Started the system's default way, as SciPy's are, so that a script needs no more care than it does there.
        with ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(function,)) as pool:
            spread = functools.partial(pool.map, _call_in_worker)
            yield lambda points: spread(points, chunksize=math.ceil(len(points) / workers / 4))
