"""When to stop."""

import math
import time
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Budget:
    """With no deadline, only counted work ends a search, so that a seed repeats its result."""

    deadline: float = math.inf  # on the clock of time.perf_counter
    work: float = 1.0  # relative to the limits in `SolverParams`
    runs_to_deadline: bool = False  # whether only a proof ends the search sooner

    @classmethod
    def of_seconds(cls, seconds: float) -> "Budget":
        return cls(time.perf_counter() + seconds, runs_to_deadline=seconds < math.inf)

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.perf_counter(), 0)

    @property
    def is_over(self) -> bool:
        return self.seconds_left == 0

    def fraction(self, of_time: float) -> "Budget":
        """The same, with only this fraction of the time that is left."""
        now = time.perf_counter()
        return replace(self, deadline=now + of_time * (self.deadline - now))

    def for_subproblem(self, fraction: float, work: float = 1.0) -> "Budget":
        """At most `fraction` of the time, and `fraction` × `work` of the work."""
        return Budget(self.fraction(fraction).deadline, self.work * fraction * work)
