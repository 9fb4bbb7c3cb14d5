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
    "pdf.fonttype": 42,  # TrueType, since journals refuse the default, Type 3
}
INCHES_OF_A_LETTER = 0.085  # at that size
_LOCK = threading.RLock()  # matplotlib's settings are global


@contextlib.contextmanager
def picture(path: Path, width: float, height: float, with_pdf: bool = False) -> Iterator[Figure]:
    """A figure that is written to `path` as PNG when the block ends, and perhaps as PDF beside it."""
    warnings.filterwarnings("ignore", "Glyph .* missing", module="gpucs")
    with _LOCK, matplotlib.rc_context(STYLE):  # type: ignore[arg-type]
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        with atomic(path) as file:
            figure.savefig(file, format="png", dpi=130)
        if with_pdf:
            figure.set_layout_engine(None)  # it has been laid out, which takes as long as drawing
            with atomic(path.with_suffix(".pdf")) as file:
                figure.savefig(file, format="pdf", metadata={"CreationDate": None})
