"""Any text as LaTeX that pdflatex takes with no package."""

import unicodedata

_MATH = "±pm ×times ÷div ≤le ≥ge ≠ne ≈approx ∞infty →to ←gets ·cdot √surd ∑Sigma ∈in"
_TEXT = "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi …ldots §S †dag"
_MARKS = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    **{mark: f"{{{mark}}}" for mark in "[*"},  # after the end of a row, they would be its options
    **{entry[0]: f"$\\{entry[1:]}$" for entry in _MATH.split()},
    **{entry[0]: f"\\{entry[1:]}{{}}" for entry in _TEXT.split()},
    **{"–": "--", "—": "---", "−": "$-$", "‘": "`", "’": "'", "“": "``", "”": "''", "°": r"$^\circ$"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # Greek letters that have no command


def to_latex(text: str) -> str:
    """A letter that LaTeX's own fonts lack is shown by its number, as in U+4E2D."""
    return "".join(map(_spelled, unicodedata.normalize("NFC", text)))


def _spelled(mark: str) -> str:
    if mark in _MARKS or mark in _LIKE_LATIN or mark.isascii():
        return _MARKS.get(mark) or _LIKE_LATIN.get(mark, mark)
    if "Α" <= mark <= "Ω" or "α" <= mark <= "ω":
        name = unicodedata.name(mark, "SIGMA").split()[-1].lower().replace("lamda", "lambda")
        return f"$\\{name.title() if mark.isupper() else name}$"
    parts = unicodedata.normalize("NFKD", mark)
    base = parts[0]
    accent = parts[1:]
    if accent in _ACCENTS and base.isascii() and base.isalpha():
        return f"\\{_ACCENTS[accent]}{{{base}}}"
    if parts != mark and not any(map(unicodedata.combining, parts)):
        return f"$^{{{parts}}}$" if mark in "⁰¹²³⁴⁵⁶⁷⁸⁹" else to_latex(parts)
    return f"{{[}}U+{ord(mark):04X}]"
