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

    def money(self, value: float, is_exact: bool = False) -> str:
        """A sign stands before the number, and a word after it."""
        minus = "-" if value < 0 else ""
        number = f"{abs(value):,.15g}" if is_exact else amount(abs(value))
        return f"{minus}{number} {self.currency}" if self.currency[-1:].isalpha() else minus + self.currency + number
