"""Numbers for reading, with their units."""

import math
from typing import NamedTuple


def amount(value: float) -> str:
    """Grouped digits, and few decimals."""
    if value == math.inf:
        return "no limit"
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1 or value == 0 else f"{value:.3g}"


class Units(NamedTuple):
    distance: str
    currency: str = ""

    def length(self, value: float) -> str:
        return f"{value:,.10g} {self.distance}"

    def money(self, value: float) -> str:
        """A sign stands before the number, and a word after it."""
        if self.currency[-1:].isalpha():
            return f"{amount(value)} {self.currency}"
        return "-" * (value < 0) + self.currency + amount(abs(value))
