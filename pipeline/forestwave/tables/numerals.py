"""Numbers as people write them: decimal commas, separators of thousands, true minus signs, a unit after."""

import re
import unicodedata
from collections.abc import Iterable

from forestwave.errors import InputError

_NUMERAL = re.compile(r"([-+]?(?:\d[\d.,]*|[.,]\d+))([eE][-+]?\d+)?\s*([^\d\s.,][^\d]*)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{mark}]\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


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
            f"'{digits}' could hold a decimal mark or a separator of thousands. Say which under [data]: "
            'decimal = "," or decimal = ".".'
        )
    mark = mark or "."
    whole, _, fraction = digits.partition(mark)
    if _OTHER[mark] in whole and not _GROUPED[_OTHER[mark]].fullmatch(whole):
        return None
    try:
        return float(f"{whole.replace(_OTHER[mark], '')}.{fraction}{exponent}")
    except ValueError:
        return None
