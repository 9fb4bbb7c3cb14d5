"""A progress bar with the cost, the bound and the time."""

import contextlib
import math
import threading
import time
from collections.abc import Iterator

from tqdm import tqdm

from gpucs.location.output.wording import amount
from gpucs.location.search.incumbent import Incumbent

DELAY = 1.0  # seconds
INTERVAL = 0.25


@contextlib.contextmanager
def progress_bar(title: str, incumbent: Incumbent, seconds: float, sunk: float) -> Iterator[None]:
    """It watches `incumbent` from a thread, so the solver need not know of it. `sunk` is what every answer pays."""
    done = threading.Event()
    started = time.perf_counter()

    def watch() -> None:
        if done.wait(DELAY):
            return
        is_timed = seconds < math.inf
        layout = "{desc} |{bar}| {n:.0f} of {total:.0f} s" if is_timed else "{desc}, {n:.0f} s"
        with tqdm(total=seconds if is_timed else None, bar_format=layout, leave=False) as bar:
            while True:
                cost = incumbent.cost + sunk
                bound = min(incumbent.bound, incumbent.cost) + sunk
                state = f"cost {amount(cost)}, bound {amount(bound)}, gap {1 - bound / (cost or 1):.2%}"
                bar.n = min(time.perf_counter() - started, seconds)
                bar.set_description_str(
                    title + (state if incumbent.cost < incumbent.infeasible_from else "no answer yet")
                )
                if done.wait(INTERVAL):
                    return

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
