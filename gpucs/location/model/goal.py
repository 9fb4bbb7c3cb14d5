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
    share: float | None = (
        None  # of demand that must be covered: at the least cost, or under "cover" by the fewest centers
    )
    rate: float = 1.0
    max_distance: float = math.inf
    split: bool = False
    anywhere: bool = False
    inbound_rate: float = 1.0
    budget: float = math.inf
    currency: str = ""

    @classmethod
    def check(
        cls,
        *,
        objective: str,
        radius: Any,
        share: Any,
        rate: Any,
        max_distance: Any,
        split: bool,
        anywhere: bool,
        inbound_rate: Any,
        budget: Any,
        currency: Any,
    ) -> "Goal":
        """From the arguments of `locate`."""
        if objective not in OBJECTIVES:
            raise unknown("objective", objective, OBJECTIVES)
        if objective == "cover" and radius is None:
            raise InputError("Coverage needs a radius: say how far a center serves, such as --radius 50.")
        is_service_level = objective == "median" and None not in (radius, share)
        if objective != "cover" and (radius, share) != (None, None) and not is_service_level:
            flag, other = ("--share", "--radius") if radius is None else ("--radius", "--share")
            raise InputError(
                f"{flag} belongs to coverage. Add --objective cover, or limit every trip with --max-distance. For the "
                f"least cost at a service level, give it with {other} and no --objective."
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
        price = 1.0 if rate is None else check_number("rate", rate, 0)
        return cls(
            objective,
            math.inf if radius is None else check_number("radius", radius, 0),
            None if share is None else float(share),
            price,
            math.inf if max_distance in (None, math.inf) else check_number("max_distance", max_distance, 0),
            bool(split),
            bool(anywhere),
            price if inbound_rate is None else check_number("inbound_rate", inbound_rate, 0),
            math.inf if budget is None else check_number("budget", budget, 0),
            "" if currency is None else str(currency).strip(),
        )

    @property
    def counts_centers(self) -> bool:
        """Set covering."""
        return self.objective == "cover" and self.share is not None

    def check_with(self, flags: set[str]) -> None:
        """Refuse what has no meaning with the other `flags` that are given."""
        if self.counts_centers and "-p" in flags:
            raise InputError("--share asks for the fewest centers, and -p sets their number. Give one of them.")
        if "--budget" in flags and "--fixed-cost" not in flags:
            raise InputError("--budget limits the opening costs. Give them with --fixed-cost.")
        if self.objective != "median" and "--fixed-cost" in flags and "--budget" not in flags:
            raise InputError(
                f"Opening costs are money, but --objective {self.objective} counts none. Leave one out, limit them "
                "with "
                "--budget, or compare numbers of centers with a range such as -p 2..8."
            )
        for flag in sorted(flags & {"--plants", "--unit-cost"}) if self.objective != "median" else ():
            raise InputError(
                f"{flag} adds to the cost, but --objective {self.objective} counts no money. For the least cost at a "
                "service level, give --radius and --share, or --max-distance, with no --objective."
            )
        if "--inbound-rate" in flags and "--plants" not in flags:
            raise InputError("--inbound-rate is a price of travel from plants. Give them with --plants.")
        if "--no-route" in flags and not flags & {"--costs", "--inbound-costs"}:
            raise InputError("--no-route names a value in a table of costs. Give one with --costs.")
        if self.anywhere and "--costs" in flags:
            raise InputError("--anywhere needs coordinates: a table of costs says nothing of places between its sites.")
        for flag in (
            sorted(flags & {"--plants", "--budget", "--min-load", "--one-of", "--share"}) if self.anywhere else ()
        ):
            raise InputError(
                f"--anywhere moves centers by their customers alone, and cannot heed {flag}. Leave it out, and list a "
                "fine grid with --sites."
            )
        if self.split and not (
            flags & {"--capacity", "--min-load", "--supply"} or (self.share and self.objective == "median")
        ):
            raise InputError("--split needs --capacity: with no limits, each customer simply has its nearest center.")
