"""Numbers and positions as people write them: decimal commas, true minus signs, a unit or a compass point after."""

import re
import unicodedata
from collections.abc import Iterable

from forestwave.errors import InputError

_NUMERAL = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+))([eE][-+]?\d+)?\s*([^\d\s.,][^\d]*)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_PART = r"(\d+(?:[.,]\d+)?)\s*"
_ANGLE = re.compile(
    rf"([NSEWLO]?)\s*([-+−]?){_PART}(?:[°º]\s*(?:{_PART}['′’]\s*(?:{_PART}(?:[\"″”]|'')\s*)?)?)?([NSEWLO]?)"
)
#: What may part the halves of a position, the surest first. A bare comma may be a decimal mark.
_BETWEEN = (r"[;/|]", r",\s", r"(?<=[NSEWLO]),?\s*(?=\d)", r"\s(?=[NSEWLO]\s*\d)", r"\s+", r",")


def split_numeral(text: str) -> tuple[str, str, str] | None:
    """Digits with their marks, the exponent, and whatever follows; None if this is no number."""
    if not text.isascii() or " " in text or "'" in text:
        text = re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)).strip().lstrip("'")
        text = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", text)
    found = _NUMERAL.fullmatch(text)
    return None if found is None else (found[1], found[2] or "", found[3] or "")


def _own_mark(digits: str, exponent: str) -> str | None:
    """The decimal mark that a numeral shows by itself. 1,234 and 1234 show none."""
    marks = [mark for mark in digits if mark in _OTHER]
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return _OTHER[marks[0]] if _GROUPED[marks[0]].fullmatch(digits) else None
    return marks[0] if marks and (exponent or not _GROUPED[marks[0]].fullmatch(digits)) else None


def marks_shown(numerals: Iterable[tuple[str, str, str] | None]) -> set[str]:
    return {mark for numeral in numerals if numeral and (mark := _own_mark(*numeral[:2]))}


def to_number(digits: str, exponent: str, convention: str | None) -> float | None:
    """The value, given the decimal mark that the numeral's neighbours use; None if the marks make no sense."""
    mark = _own_mark(digits, exponent) or convention
    if mark is None and any(grouped.fullmatch(digits) for grouped in _GROUPED.values()):
        raise InputError(
            f"'{digits}' could hold a decimal mark or a separator of thousands. Write numbers with no "
            'separator, or in a fit say which is the decimal mark under [data]: decimal = "," or decimal = ".".'
        )
    mark = mark or "."
    whole, _, fraction = digits.partition(mark)
    if _OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
        return None
    try:
        return float(f"{whole.replace(_OTHER[mark], '')}.{fraction}{exponent}")
    except ValueError:
        return None


def to_degrees(text: str) -> float | None:
    """A latitude or a longitude such as -3.5, 3,5 S or 3°30'00"S. L and O are the Portuguese east and west."""
    found = _ANGLE.fullmatch(text.strip())
    if found is None:
        return None
    before, sign, *parts, after = found.groups("")
    degrees, minutes, seconds = (float(part.replace(",", ".") or 0) for part in parts)
    if max(minutes, seconds) >= 60 or (before and after):
        return None
    negative = sign in ("-", "−") or before + after in ("S", "W", "O")
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if negative else 1)


def to_position(text: str, longitude_first: bool = False) -> tuple[float, float] | None:
    """The latitude and the longitude in one cell. Compass points, or the form POINT (x y), overrule the order."""
    if len(text) > 100 or not re.search(r"\d[.,°º]", text):
        return None
    inner = re.sub(r"(?i)^point\s*", "", text)
    for between in _BETWEEN:
        halves = re.split(between, inner.strip("()[] "))
        if len(halves) == 2 and (between != "," or "." in inner):
            first, second = (to_degrees(half.strip(", ")) for half in halves)
            if first is not None and second is not None:
                turned = re.search("[EWLO]", halves[0]) or (
                    (longitude_first or inner != text) and not re.search("[NS]", halves[0])
                )
                return (second, first) if turned else (first, second)
    return None
