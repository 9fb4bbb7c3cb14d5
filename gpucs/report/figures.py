"""What all pictures share. They use no pyplot, so they need no screen and leave the user's figures alone."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from gpucs.storage.files import atomic

STYLE = {
    "text.parse_math": False,  # a $ in a user's name stays a $
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 10,
}
_LOCK = threading.RLock()  # matplotlib's settings are global


@contextlib.contextmanager
def picture(path: Path, width: float, height: float) -> Iterator[Figure]:
    """A figure that is written to `path` when the block ends."""
    warnings.filterwarnings("ignore", "Glyph .* missing", module="gpucs")
    with _LOCK, matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomic(path) as file:
            figure.savefig(file, format="png", dpi=130)
