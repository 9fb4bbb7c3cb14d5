"""The process in which HiGHS runs. It reads models from its standard input, and ends when that is closed.

It is run as a script and imports nothing of gpucs, so that it starts in a fifth of a second.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

Send = Callable[[dict[str, Any]], None]

STATUSES = {"kOptimal": "optimal", "kInfeasible": "infeasible", "kSolutionLimit": "stopped"}


def solve(model: dict[str, Any], options: dict[str, Any], send: Send) -> None:
    """Sends each better solution and bound on the way, since the process may be ended at any moment."""
    highs = highspy.Highs()
    highs.silent()
    for name, value in options.items():
        highs.setOptionValue(name, value)
    starts, columns, entries = model["matrix"]
    accepted = highs.passModel(
        len(model["costs"]), len(starts) - 1, len(entries), int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize), 0.0, model["costs"], model["lower"], model["upper"], model["row_lower"],
        model["row_upper"], starts, columns, entries, model["is_integer"].astype(np.int32),
    )  # fmt: skip
    if accepted == highspy.HighsStatus.kError:
        return send({"status": "failed", "cause": "it has rejected the model, whose numbers differ too much in size"})
    if (start := model["start"]) is not None:
        known = np.flatnonzero(~np.isnan(start)).astype(np.int32)
        highs.setSolution(len(known), known, start[known])

    bound = -np.inf

    def send_bound(event: Any) -> None:
        nonlocal bound
        if bound < event.data_out.mip_dual_bound < np.inf:
            bound = event.data_out.mip_dual_bound
            send({"bound": bound})

    highs.cbMipInterrupt.subscribe(send_bound)
    highs.cbMipImprovingSolution.subscribe(lambda event: send({"values": np.array(event.data_out.mip_solution)}))
    highs.run()
    send(_result(highs, model["is_integer"].any()))


def _result(highs: Any, has_integers: bool) -> dict[str, Any]:
    info = highs.getInfo()
    solution = highs.getSolution()
    status = STATUSES.get(highs.getModelStatus().name, "failed")
    result = {"status": status, "iterations": max(info.simplex_iteration_count, 0)}
    if status == "failed":
        return result | {"cause": f"its status is {highs.modelStatusToString(highs.getModelStatus())!r}"}
    if status == "optimal" and not has_integers:
        result |= {"bound": info.objective_function_value, "duals": np.array(solution.row_dual)}
    elif status != "infeasible" and has_integers:
        result |= {"bound": info.mip_dual_bound}
    if info.primal_solution_status == int(highspy.SolutionStatus.kSolutionStatusFeasible):
        result |= {"values": np.array(solution.col_value)}
    return result


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears Ctrl-C, and ends this process
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # HiGHS prints stray lines from C
    jobs: queue.SimpleQueue = queue.SimpleQueue()

    def send(message: dict[str, Any]) -> None:
        pickle.dump(message, replies)
        replies.flush()

    def read_jobs() -> None:
        """In a thread, so that the end of a parent that was killed is noticed while HiGHS works."""
        try:
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=read_jobs, daemon=True).start()
    while True:
        model, options = jobs.get()
        solve(model, options, send)


if __name__ == "__main__":
    main()
