"""The time to read a million rows of points, with every check, beside pandas reading the same file with none."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import gpucs
from experiments.common import IN_TURNS, RESULTS, in_turns, publish, table

ROWS = 1_000_000


def read(path: Path) -> None:
    """All of `locate` before the search: it reads the file, and then finds that there are too few sites."""
    try:
        gpucs.locate(path, ROWS + 1)
    except gpucs.InputError as error:
        if f"the {ROWS} candidate sites" not in str(error):
            raise


def main() -> None:
    random = np.random.default_rng(0)
    places = {"lat": random.uniform(30, 48, ROWS).round(6), "lon": random.uniform(-120, -75, ROWS).round(6)}
    frame = pd.DataFrame({"id": [f"C{row}" for row in range(ROWS)], **places, "demand": random.integers(1, 999, ROWS)})
    forms = {
        "CSV": (frame.to_csv, pd.read_csv, {}),
        "CSV with semicolons and decimal commas": (frame.to_csv, pd.read_csv, {"sep": ";", "decimal": ","}),
        "Parquet": (frame.to_parquet, pd.read_parquet, {}),
    }
    rows = []
    gpucs.locate(frame[:3], 1)  # loads torch and the rest
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "points"
        for form, (write, peer, settings) in forms.items():
            write(path, index=False, **settings)
            timings = in_turns({"gpucs": lambda: read(path), "pandas": functools.partial(peer, path, **settings)})
            rows.append({"form": form} | {f"{name}, s": f"{timing.seconds:.2f}" for name, timing in timings.items()})
    method = f"{ROWS:,} rows of id, lat, lon and demand. {IN_TURNS.partition(' Times')[0]}"
    publish(RESULTS / "reading.md", "Reading points", "reading", method, table(rows))


if __name__ == "__main__":
    main()
