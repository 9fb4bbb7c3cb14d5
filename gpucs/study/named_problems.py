"""The problems of a study, by their names, and the jobs on each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from gpucs.errors import InputError, unknown
from gpucs.optimize.job import Job


@dataclass(frozen=True)
class NamedProblem:
    """One problem of a study, as the user gave it."""

    name: str
    function: Callable[..., Any]
    bounds: Any
    constraints: Any
    integrality: Any

    @property
    def dim(self) -> int:
        """0 where the bounds do not say. They are checked with the job."""
        bounds = getattr(self.function, "bounds", None) if self.bounds is None else self.bounds
        try:
            return len(getattr(bounds, "lb", bounds))  # type: ignore[arg-type]
        except TypeError:
            return 0

    def job(self, **settings: Any) -> Job:
        rules = {"constraints": self.constraints, "integrality": self.integrality}
        return Job.check(self.function, self.bounds, **rules, **settings)

    def describe(self) -> dict[str, Any]:
        accuracy = getattr(self.function, "accuracy", None)
        return {"problem": self.name, "accuracy": accuracy if isinstance(accuracy, int | float) else None}


def named_problems(problems: Any, constraints: Any, integrality: Any, bounds: Any = None) -> list[NamedProblem]:
    """`bounds` are for the problems that come without their own pair."""
    attributes = ("name",) if bounds is None else ("name", "__name__")

    def name_of(problem: Any) -> str:
        for attribute in attributes:
            if isinstance(name := getattr(problem, attribute, None), str):
                return name
        raise InputError("problems must come from problems.get or problems.suite, or be {name: (fun, bounds)}.")

    named = labelled(problems, "problems", name_of)
    own_constraints = _for_each_problem(constraints, "constraints", list(named))
    own_integrality = _for_each_problem(integrality, "integrality", list(named))
    suite = []
    for name, problem in named.items():
        function, own_bounds = as_pair(problem)
        box = bounds if own_bounds is None else own_bounds
        suite.append(NamedProblem(name, function, box, own_constraints[name], own_integrality[name]))
    return suite


def _for_each_problem(given: Any, name: str, labels: list[str]) -> dict[str, Any]:
    if not isinstance(given, Mapping) or callable(given.get("fun")):  # the second is SciPy's form of one constraint
        return dict.fromkeys(labels, given)
    for label in given.keys() - set(labels):
        raise unknown(f"problem in {name}", label, labels)
    return {label: given.get(label) for label in labels}


def as_pair(entry: Any) -> tuple[Any, Any]:
    return (entry[0], entry[1]) if isinstance(entry, tuple) and len(entry) == 2 else (entry, None)


def labelled(entries: Any, kind: str, label_of: Callable[[Any], str]) -> dict[str, Any]:
    """Of a dict by label, of a list, or of one entry."""
    if isinstance(entries, Mapping):
        by_label = {str(label): entry for label, entry in entries.items()}
    else:
        entries = list(entries) if isinstance(entries, Iterable) and not isinstance(entries, str) else [entries]
        by_label = {label_of(entry): entry for entry in entries}
        if len(by_label) < len(entries):
            raise InputError(f"Two {kind} have the same name. Drop one, or pass a dict that labels each.")
    if not by_label:
        raise InputError(f"There are no {kind}. Name at least one.")
    return by_label
