"""Handing tasks to an executor, so that every worker has some and a failure loses none."""

import contextlib
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from typing import Any

from gpucs.engine.journal import TimeUp
from gpucs.errors import WorkersLost

MAX_PENDING = 1024  # tasks handed to an executor whose size is unknown
DASK_LOSSES = {"KilledWorker", "CommClosedError", "ClosedClientError", "FutureCancelledError", "FuturesCancelledError"}
Keep = Callable[[Any, Any], list[Any]]
Spread = Callable[[deque[Any], int], deque[Any]]


class Workers:
    """With no `executor`, all is done in this thread. `place` is the file or folder that keeps the work, if any.

    `work` is what a worker does with a task, or with what `load` makes of it just before it is handed out.
    """

    def __init__(
        self,
        executor: Executor | None,
        place: object,
        work: Callable[[Any], Any],
        load: Callable[[Any], Any] = lambda task: task,
    ) -> None:
        self._load = load
        self._work = work
        self._executor = executor
        self._place = place
        self._client = getattr(executor, "_client", None)  # Dask's

    def count(self) -> int | None:
        """No executor has a public way to tell."""
        if self._client:
            return max(1, sum(self._client.nthreads().values()))
        return getattr(self._executor, "_max_workers", None)

    @contextlib.contextmanager
    def _explaining_losses(self) -> Iterator[None]:
        try:
            yield
        except (Exception, CancelledError) as error:
            is_cut_off = self._client is not None and self._client.status != "running"
            if not (
                is_cut_off or isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ in DASK_LOSSES
            ):
                raise
            cause = (
                "A worker was killed or crashed, perhaps for want of memory, which fewer workers or smaller blocks "
                "(--block-size) would spare."
            )
            if self._client and type(error).__name__ != "KilledWorker":
                cause = "The Dask scheduler was lost, or it cancelled the work."
            remedy = f"The work so far is in {self._place}: run the same again to resume."
            raise WorkersLost(
                f"{cause} {remedy if self._place else 'To be able to resume, give --out (out=), or a checkpoint.'}"
            ) from error

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._executor is None:
            return function(*arguments)
        with self._explaining_losses():
            return self._executor.submit(function, *arguments).result()

    def run(self, tasks: Iterable[Any], keep: Keep, spread: Spread | None = None) -> None:
        """`keep` stores a turn's outcome, and returns what is left of its task. It may raise `TimeUp` after that.

        `spread` cuts tasks so that there is one for each of so many idle workers.
        """
        waiting = deque(tasks)
        if self._executor is None:
            while waiting:
                task = waiting.popleft()
                waiting.extendleft(reversed(keep(task, self._work(self._load(task)))))
            return
        pending: dict[Future, Any] = {}
        try:
            with self._explaining_losses():
                self._run_on(self._executor, waiting, pending, keep, spread)
        finally:
            for future in pending:
                future.cancel()

    def _run_on(
        self,
        executor: Executor,
        waiting: deque[Any],
        pending: dict[Future, Any],
        keep: Keep,
        spread: Spread | None,
    ) -> None:
        """After a task fails or time is up, no new one is handed out, but those under way are waited for and kept."""
        failure: BaseException | None = None
        served = 0  # the workers that the work has been cut for. A cluster may grow
        while pending or (waiting and failure is None):
            if waiting and failure is None:
                count = self.count()
                if spread and (workers := count or os.cpu_count() or 1) > served:
                    waiting = spread(waiting, workers - len(pending))
                    served = min(workers, len(waiting) + len(pending))
                while waiting and len(pending) < (2 * count if count else MAX_PENDING):
                    task = waiting.popleft()
                    pending[executor.submit(self._work, self._load(task))] = task
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                task = pending.pop(future)
                error = CancelledError() if future.cancelled() else future.exception()
                try:
                    waiting.extendleft(() if error else reversed(keep(task, future.result())))
                except TimeUp as stop:
                    error = stop
                failure = failure or error
            # Dask's futures never say that they are running, so cancelling one could drop a block under way.
            for future in [future for future in pending if failure and not self._client and future.cancel()]:
                del pending[future]
        if failure:
            raise failure
