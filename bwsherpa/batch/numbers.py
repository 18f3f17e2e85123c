"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Iterable

from bwsherpa.errors import InputError

_GAPS = " '\u2019"  # never a decimal mark, so safe between thousands


def _read(text: str, mark: str) -> float | None:
    """The value of `text`, if it is a number with this decimal mark."""
    between = f"[{_GAPS}{'.' if mark == ',' else ','}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{between}\d{{3}})+)"
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not re.fullmatch(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", text):
        return None
    return float(re.sub(between, "", text).replace(mark, "."))


class Numbers:
    """Reads the numbers of one table, whose other cells settle what "1,234" means."""

    def __init__(self, cells: Iterable[str], delimiter: str) -> None:
        readings = [(_read(cell, "."), _read(cell, ",")) for cell in cells]
        marks = {"." if c is None else "," for p, c in readings if (p is None) != (c is None)}
        # With nothing to go by, semicolons go with decimal commas.
        marks = marks or {"," if delimiter == ";" else "."}
        self._mark = marks.pop() if len(marks) == 1 else None

    def __call__(self, text: str) -> float | None:
        """The value, or None for other text. Raises `InputError` if it can be read two ways."""
        point, comma = _read(text, "."), _read(text, ",")
        if point is None or comma is None or point == comma:
            return comma if point is None else point
        if self._mark and self._mark in text:
            return point if self._mark == "." else comma
        raise InputError(
            f"'{text}' could be {min(point, comma):g} or {max(point, comma):g}; "
            "use one decimal mark throughout, and no thousands separators"
        )
