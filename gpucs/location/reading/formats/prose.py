"""Telling a closing line of prose from a row of data that lacks its numbers."""

import re

MIN_WORDS = 3  # of a line that is set off, or is punctuated as prose
MIN_PLAIN_WORDS = 5  # of any other,
MORE_WORDS = 2  # which must also have so many more than the cells of data
MAX_LINE = 1000  # characters that are looked at
_REMARK = re.compile(
    r"(?i)\W*(notes?|nb|sources?|quelle|fuente|fonte|remarks?|exported|generated)\s*:|[*†©]|# |[^\d:]+:$"
)


def is_remark(text: str) -> bool:
    """Whether it starts as only a remark does, so that even numbers may follow."""
    return bool(_REMARK.match(text))


def is_prose(text: str, longest: int = 0, is_set_off: bool = False) -> bool:
    """`longest` is the most words in a cell of data. A line is set off by a blank one above it."""
    text = text[:MAX_LINE]
    words = len(re.findall(r"\S*[^\W\d]\S*", text))
    is_heading = text.lower() in ("note", "notes", "source", "sources", "end")
    is_marked = is_set_off or bool(re.search(r": |[.!]$", text))
    return (
        is_remark(text)
        or is_heading
        or words >= (MIN_WORDS if is_marked else max(MIN_PLAIN_WORDS, longest + MORE_WORDS))
    )
