"""When to stop."""

import math
import time
from dataclasses import dataclass, field, replace


@dataclass
class Meter:
    """What has been spent so far."""

    work: float = 0.0  # in the unit of `SolverParams`
    highs_seconds: float = 0.0


@dataclass(frozen=True)
class Budget:
    """With no deadline, only counted work ends a search, so that a seed repeats its result."""

    deadline: float = math.inf  # on the clock of time.perf_counter
    work: float = 1.0  # relative to the limits in `SolverParams`
    runs_to_deadline: bool = False  # whether only a proof ends the search sooner
    meter: Meter = field(default_factory=Meter)  # which all budgets that come from this one share
    max_work: float = math.inf  # on the meter

    @classmethod
    def of_seconds(cls, seconds: float) -> "Budget":
        return cls(time.perf_counter() + seconds, runs_to_deadline=seconds < math.inf)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0)

    @property
    def work_left(self) -> float:
        return max(self.max_work - self.meter.work, 0)

    @property
    def is_over(self) -> bool:
        return self.seconds_left == 0 or self.work_left == 0

    def spend(self, work: float) -> None:
        self.meter.work += work

    def fraction(self, of_time: float) -> "Budget":
        """The same, with only this fraction of the time that is left."""
        now = time.perf_counter()
        return replace(self, deadline=now + of_time * (self.deadline - now))

    def with_work(self, work: float) -> "Budget":
        """The same, which is over after so much more work."""
        return replace(self, max_work=min(self.max_work, self.meter.work + work))

    def with_seconds(self, seconds: float) -> "Budget":
        """The same, which is over after so many seconds."""
        return replace(self, deadline=min(self.deadline, time.perf_counter() + seconds))

    def afresh(self) -> "Budget":
        """The same, with nothing spent."""
        return replace(self, meter=Meter())

    def for_subproblem(self, fraction: float, work: float = 1.0) -> "Budget":
        """At most `fraction` of the time, and `fraction` × `work` of the work."""
        return replace(self.fraction(fraction), work=self.work * fraction * work, runs_to_deadline=False)
