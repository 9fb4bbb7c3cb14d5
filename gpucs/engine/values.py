"""Lists and ranges written as text: "1,3,5", "1..5", "0.1..0.9", "0..1:0.25"."""

from decimal import Decimal, InvalidOperation

from gpucs.errors import InputError

MAX_VALUES = 10_000


def parse_value(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text.strip()


def parse_values(text: str) -> list[int | float | str]:
    """A range holds both its ends. With no step, it counts in its last decimal place."""
    return [
        value for part in text.split(",") for value in (_parse_range(part) if ".." in part else [parse_value(part)])
    ]


def _parse_range(text: str) -> list[int | float | str]:
    span, _, step_text = text.partition(":")
    try:
        first, last = map(Decimal, span.split(".."))  # decimals, so that 0.1..0.3 ends at 0.3 exactly
        places = min(int(first.as_tuple().exponent), int(last.as_tuple().exponent), 0)
        step = Decimal(step_text) if step_text else Decimal(1).scaleb(places)
        count = int((last - first) // step) + 1 if step > 0 and last >= first else 0
    except (InvalidOperation, ValueError):
        count = 0
    if count == 0:
        raise InputError(f"Cannot read the range {text!r}. Write LOW..HIGH or LOW..HIGH:STEP, such as 0.1..0.9:0.2.")
    if count > MAX_VALUES:
        raise InputError(f"The range {text!r} has {count:,} values; the limit is {MAX_VALUES:,}. Use a larger step.")
    return [parse_value(f"{first + index * step:f}") for index in range(count)]
