"""Fused C++ kernels: inlining an objective, building, and launching. README.md in this folder is the guide."""

import traceback
from pathlib import Path

LIBRARIES = ("gpucs", "torch", "numpy", "scipy", "pandas")


class Unsuitable(Exception):
    """The kernel cannot serve this search. The message completes "The kernel cannot be used, since ..."."""


class Unavailable(Unsuitable):
    """It could, but for this machine or the job's size. The user is told so even under `compile="auto"`."""


def place(filename: str, line: int | None) -> str:
    return f"at line {line} of {Path(filename).name}"


def located(error: BaseException) -> Unsuitable:
    """Why a recording failed, with the last line of the user's code that it reached."""
    cause = str(error).partition("\n")[0][:160]
    cause = cause if isinstance(error, Unsuitable) else f"the objective could not be recorded ({cause})"
    frames = [
        place(frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if str(dict.get(frame.f_globals, "__name__")).partition(".")[0] not in LIBRARIES
    ]
    return (type(error) if isinstance(error, Unsuitable) else Unsuitable)(", ".join([cause, *frames[-1:]]))
