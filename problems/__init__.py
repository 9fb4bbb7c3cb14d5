"""Test problems as batched tensor functions, and the paper's 40 cities.

>>> import problems, torch
>>> rastrigin = problems.get("rastrigin", dim=2)
>>> rastrigin(torch.tensor([[0.0, 0.0], [1.0, 2.0]]))
tensor([0., 5.])
"""

import difflib
import numbers
import os
from pathlib import Path

from problems import cec2005, cec2013, cec2017, cec2022, classic, engineering
from problems.problem import Problem, ProblemError

__all__ = ["CITIES40", "Problem", "ProblemError", "get", "names", "suite"]

CITIES40 = Path(__file__).with_name("cities40.csv")  # Table 14 of the paper

_SUITES = {
    "classic": list(classic.CLASSICS),
    "shifted": [f"shifted-{name}" for name in classic.CLASSICS],
    "paper": [f"paper-f{number}" for number in range(1, 16)],
    "cec2013": [f"cec2013-f{number}" for number in range(1, 29)],
    "cec2017": [f"cec2017-f{number}" for number in cec2017.FUNCTIONS if number != cec2017.WITHDRAWN],
    "cec2022": [f"cec2022-f{number}" for number in cec2022.FUNCTIONS],
    "engineering": list(engineering.DESIGNS),
}
_CEC_SUITES = {"cec2013": cec2013, "cec2017": cec2017, "cec2022": cec2022}
_DEFAULT_DIM = 30
_MAX_DIM = 10**9  # at which the bounds and the optimum alone take 16 GB


def names() -> list[str]:
    """Every name that `get` takes."""
    return [name for members in _SUITES.values() for name in members] + [f"cec2017-f{cec2017.WITHDRAWN}"]


def get(name: str, dim: int | None = None, data_dir: str | os.PathLike[str] | None = None) -> Problem:
    """Return one test problem.

    Args:
        name: Its name, such as "rastrigin", "cec2017-f5" or "spring". `names` lists them all.
        dim: The number of coordinates. The default is 30, or 10 for CEC 2022, and a design has its own.
        data_dir: A folder of the official CEC files, where the extra `cec` is not installed.
    """
    name = name.lower()
    if name not in names():
        close = difflib.get_close_matches(name, names(), n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise ProblemError(
            f"Unknown problem {name!r}.{hint} Choose from: {', '.join(classic.CLASSICS)}, any of them after "
            "'shifted-', paper-f1 to paper-f15, cec2013-f1 to -f28, cec2017-f1 to -f30, cec2022-f1 to -f12, "
            f"{', '.join(engineering.DESIGNS)}."
        )
    if name in engineering.DESIGNS:
        return engineering.build(name, dim)
    family, _, number = name.partition("-f")
    if dim is None:
        dim = cec2022.DIMENSIONS[0] if family == "cec2022" else _DEFAULT_DIM
    smallest = 2 if name.endswith("rosenbrock") or name == "paper-f2" else 1
    if not isinstance(dim, numbers.Integral) or dim < smallest:
        raise ProblemError(f"dim must be a whole number of at least {smallest} for {name}, not {dim!r}.")
    if dim > _MAX_DIM:
        raise ProblemError(f"dim is {dim:,}, and the limit is {_MAX_DIM:,}.")
    folder = None if data_dir is None else Path(data_dir)
    if family in _CEC_SUITES:
        return _CEC_SUITES[family].build(name, int(number), dim, folder)
    if family == "paper" and int(number) > 9:
        return cec2005.build(name, int(number), dim, folder)
    base = _SUITES["classic"][int(number) - 1] if family == "paper" else name.removeprefix("shifted-")
    return classic.build(name, base, dim, shifted=name.startswith("shifted-"))


def suite(name: str, dim: int | None = None, data_dir: str | os.PathLike[str] | None = None) -> list[Problem]:
    """Return all problems of a suite.

    Args:
        name: "classic", "shifted", "paper", "cec2013", "cec2017", "cec2022" or "engineering".
        dim: The number of coordinates. The default is 30, or 10 for CEC 2022, and a design has its own.
        data_dir: A folder of the official CEC files, where the extra `cec` is not installed.
    """
    return [get(member, dim, data_dir) for member in _members(name)]


def _members(suite_name: str) -> list[str]:
    if suite_name not in _SUITES:
        raise ProblemError(f"Unknown suite {suite_name!r}. Choose from: {', '.join(_SUITES)}.")
    return _SUITES[suite_name]
