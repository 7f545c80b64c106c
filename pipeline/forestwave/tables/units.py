"""The units that a header or a cell may carry, and how each converts to a parameter's own."""

import math
import re
import unicodedata
from dataclasses import dataclass

from forestwave.parameters import Parameter


@dataclass(frozen=True)
class Scale:
    """A conversion. With `decibels`, 10 for a power and 20 for a field, it starts from a linear unit."""

    factor: float = 1.0
    offset: float = 0.0
    decibels: int = 0

    def __call__(self, value: float) -> float:
        if self.decibels:
            return self.decibels * math.log10(value) + self.offset if value > 0 else math.nan
        if self.factor == 1 and not self.offset:
            return value
        return float(f"{value * self.factor + self.offset:.14g}")  # 0.07 km is 70 m, not 70.00000000000001


SAME = Scale()


def _spellings(groups: dict[str, Scale]) -> dict[str, Scale]:
    return {word: scale for words, scale in groups.items() for word in words.split()}


_LENGTHS = _spellings(
    {
        "m meter meters metre metres metro metros": SAME,
        "km kilometer kilometers kilometre kilometres kilometros kilómetros quilometros quilômetros": Scale(1000),
        "cm": Scale(0.01),
        "mm": Scale(0.001),
        "mi mile miles": Scale(1609.344),
        "ft foot feet": Scale(0.3048),
        "yd yard yards": Scale(0.9144),
    }
)
_WATTS = {"w": Scale(1, 30, 10), "mw": Scale(1, 0, 10), "uw": Scale(1, -30, 10), "μw": Scale(1, -30, 10)}
#: What a received power is in once it has been read, by the unit that it was written in.
POWER_UNITS = {"dbw": "dBW", **dict.fromkeys(["dbm", *_WATTS], "dBm")}
_VOLTS = {"v_per_m": Scale(1, 120, 20), "mv_per_m": Scale(1, 60, 20), "uv_per_m": Scale(1, 0, 20)}

#: For each unit of the table of parameters, the units that convert to it, each under its usual spelling first.
_UNITS = {
    "m": _LENGTHS,
    "km": {word: Scale(scale.factor / 1000) for word, scale in _LENGTHS.items()},
    "MHz": {"hz": Scale(1e-6), "khz": Scale(1e-3), "mhz": SAME, "ghz": Scale(1e3)},
    "dB": _spellings({"db dbm dbw dbi": SAME}),
    "dBm": {"dbm": SAME, "dbw": Scale(1, 30), **_WATTS},
    "dBi": {"dbi": SAME, "db": SAME, "dbd": Scale(1, 2.15)},
    "dBµV/m": {"dbuv_per_m": SAME, "dbmv_per_m": Scale(1, 60), "dbv_per_m": Scale(1, 120), **_VOLTS},
    "degree": _spellings({"deg degree degrees graus grados": SAME, "rad radians": Scale(180 / math.pi)}),
    "mS/m": {"ms_per_m": SAME, "s_per_m": Scale(1000)},
}
KNOWN = {word for spellings in _UNITS.values() for word in spellings}
#: Watts count only in brackets or after "power", since "Lon W" and "RSSI W" are not in watts.
BARE = KNOWN - _WATTS.keys()
_SYMBOLS = {unit.casefold(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "dBm", "dBW", "W", "mW")}
_SYMBOLS |= {"ms_per_m": "mS/m", "s_per_m": "S/m", "dbuv_per_m": "dBµV/m", "uw": "µW"}
_FIELD = re.compile(r"(?:(db)[\s(\[]*|\b)([uμm]?)v[\s)]*(?:/\s*m|_?m(?:[-−]1)?|_per_m)\b")


def words_of(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).casefold()
    if "v" in text:
        text = _FIELD.sub(lambda unit: f" {unit[1] or ''}{unit[2].replace('μ', 'u')}v per m", text)
    return re.findall(r"[^\W_]+", re.sub(r"s\s*/\s*m\b", "s per m", text).replace("°", " deg "))


def split_unit(text: str) -> tuple[list[str], str | None]:
    """A header's words, and its unit: a known one at the end, or anything there in brackets."""
    words = words_of(text)
    for length in (3, 1):
        if len(words) >= length and (unit := "_".join(words[-length:])) in BARE:
            stem = words[:-length]
            if not re.search(r"[(\[][^)\]]*(?<!m[-−])\d[^)\]]*[)\]]\s*$", text):  # "(100 m)" scales the unit
                return (stem[:-1] if stem[-1:] == ["in"] else stem), unit
    if words[-2:-1] == ["power"] and words[-1] in _WATTS:  # tx_power_w
        return words[:-1], words[-1]
    if (brackets := re.fullmatch(r"(.*)[(\[](.*)[)\]]\s*", text, re.S)) and words_of(brackets[2]):
        return words_of(brackets[1]), "_".join(words_of(brackets[2]))
    return words, None


def scale_to(column: Parameter, unit: str) -> Scale | None:
    """How to convert from a unit to the column's own; None if that cannot be done."""
    if column.name == "received_power_db" and unit in _WATTS:
        return _WATTS[unit]
    return _UNITS[column.unit].get(unit) if column.unit in _UNITS else SAME


def needs_unit(column: Parameter) -> bool:
    """Whether people use several units for this, so that none can be assumed."""
    return column.unit in ("m", "km", "MHz", "mS/m", "dBm")


def choices(column: Parameter) -> dict[str, Scale]:
    """Each unit that the column may be in, once, by its usual spelling."""
    spellings = _UNITS.get(column.unit, {})
    first = {scale: word for word, scale in reversed(spellings.items())}
    return {word: scale for word, scale in spellings.items() if first[scale] == word}


def symbol(unit: str) -> str:
    return _SYMBOLS.get(unit, unit)
