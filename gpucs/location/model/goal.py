"""What makes one answer better than another, and which options go together."""

import math
from dataclasses import dataclass
from typing import Any

from gpucs.errors import InputError, check_number, unknown

OBJECTIVES = ("median", "center", "cover")


@dataclass(frozen=True)
class Goal:
    objective: str = "median"
    radius: float = math.inf  # of coverage
    share: float | None = None  # of demand, where the fewest centers that cover it are wanted
    rate: float = 1.0
    max_distance: float = math.inf
    split: bool = False
    anywhere: bool = False

    @classmethod
    def check(
        cls, *, objective: str, radius: Any, share: Any, rate: Any, max_distance: Any, split: bool, anywhere: bool
    ) -> "Goal":
        """From the arguments of `locate`."""
        if objective not in OBJECTIVES:
            raise unknown("objective", objective, OBJECTIVES)
        if objective == "cover" and radius is None:
            raise InputError("Coverage needs a radius: say how far a center serves, such as --radius 50.")
        if objective != "cover" and (radius, share) != (None, None):
            flag = "--share" if radius is None else "--radius"
            raise InputError(
                f"{flag} belongs to coverage. Add --objective cover, or limit every trip with --max-distance."
            )
        if share is not None and (isinstance(share, str) or not 0 < check_number("share", share) <= 1):
            raise InputError(f"The share must be a number above 0 and at most 1, not {share!r}: 80% is 0.8.")
        if objective != "median" and rate is not None:
            raise InputError(
                f"--rate is a price of travel, but --objective {objective} counts no money. Leave one out."
            )
        if objective != "median" and anywhere:
            raise InputError(
                f"--anywhere moves centers to lower the total travel, which is not what --objective {objective} asks. "
                "Leave it out, and list a fine grid with --sites."
            )
        return cls(
            objective,
            math.inf if radius is None else check_number("radius", radius, 0),
            None if share is None else float(share),
            1.0 if rate is None else check_number("rate", rate, 0),
            math.inf if max_distance in (None, math.inf) else check_number("max_distance", max_distance, 0),
            bool(split),
            bool(anywhere),
        )

    def check_with(self, *, has_p: bool, has_costs: bool, has_capacities: bool, has_opening_costs: bool) -> None:
        """Refuse what has no meaning with the rest of the request."""
        if self.share is not None and has_p:
            raise InputError("--share asks for the fewest centers, and -p sets their number. Give one of them.")
        if self.objective != "median" and has_opening_costs:
            raise InputError(
                f"Opening costs are money, but --objective {self.objective} counts none. Leave one out, or compare "
                "numbers of centers with a range such as -p 2..8."
            )
        if self.anywhere and has_costs:
            raise InputError("--anywhere needs coordinates: a table of costs says nothing of places between its sites.")
        if self.split and not has_capacities:
            raise InputError("--split needs --capacity: with no limits, each customer simply has its nearest center.")
