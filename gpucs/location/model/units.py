"""Numbers for reading, with their units."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple


def amount(value: float) -> str:
    """Grouped digits, and few decimals."""
    if value == math.inf:
        return "no limit"
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 1 or value == 0 else f"{value:.3g}"


class Units(NamedTuple):
    distance: str
    currency: str = ""
    step: float = 0.0  # to which money is rounded, if at all

    def length(self, value: float) -> str:
        return f"{value:,.10g} {self.distance}"

    def rounded(self, value: float, rounding: Callable[[float], int] = round) -> float:
        return self.step * rounding(value / self.step) if self.step and math.isfinite(value) else value

    def money(self, value: float, is_exact: bool = False) -> str:
        """A sign stands before the number, and a word after it."""
        if is_exact:
            number = re.sub(r"\.\d$", r"\g<0>0", f"{abs(value):,.15g}")
        elif self.step:
            value = self.rounded(value)
            number = f"{abs(value):,.{max(-round(math.log10(self.step)), 2) if self.step < 1 else 0}f}"
        else:
            number = amount(abs(value))
        minus = "-" if value < 0 else ""
        return f"{minus}{number} {self.currency}" if self.currency[-1:].isalpha() else minus + self.currency + number
