"""What a column's header means: `Distance (km)` is distance_m, times 1000."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

from forestwave.parameters import LINK_GAIN, Parameter

MEASURED = ("basic_loss_db", "radio_loss_db", "received_power_db")

#: Columns that are not parameters of the model.
EXTRA_COLUMNS = {
    entry.name: entry
    for entry in (
        Parameter("basic_loss_db", "basic loss", "dB", -500, 500),
        Parameter("radio_loss_db", "radio loss", "dB", -500, 500),
        Parameter("received_power_db", "received power", "dB", -500, 500),
        Parameter("uncertainty_db", "uncertainty", "dB", 1e-6, 500),
        Parameter("weight", "weight", "1", 0, 1e12),
        Parameter("latitude_deg", "latitude", "degree", -90, 90),
        Parameter("longitude_deg", "longitude", "degree", -180, 360),
        LINK_GAIN,
    )
}


def _spellings(*groups: tuple[float, str]) -> dict[str, float]:
    return {word: factor for factor, words in groups for word in words.split()}


#: For each unit of the parameter table, the units that convert to it.
UNITS = {
    "m": _spellings(
        (1, "m meter meters metre metres"), (1000, "km kilometer kilometers kilometre kilometres"), (0.01, "cm"),
        (0.001, "mm"), (1609.344, "mi mile miles"), (0.3048, "ft foot feet"), (0.9144, "yd yard yards"),
    ),
    "MHz": _spellings((1e-6, "hz"), (1e-3, "khz"), (1, "mhz"), (1e3, "ghz")),
    "dB": _spellings((1, "db dbm dbw")),
    "degree": _spellings((1, "deg degree degrees"), (180 / math.pi, "rad radians")),
    "mS/m": _spellings((1, "ms_per_m"), (1000, "s_per_m")),
}  # fmt: skip
_ANY_UNIT = {word for spellings in UNITS.values() for word in spellings}


def _heights(*antennas: str) -> str:
    forms = ("{}_height", "height_{}", "{}_antenna_height", "{}_ant_height", "h_{}", "{}_h", "z_{}")
    return " ".join(form.format(antenna) for antenna in antennas for form in forms)


_SYNONYMS = {
    "frequency_mhz": "freq f carrier_frequency",
    "distance_m": "dist d range separation horizontal_distance path_length link_distance",
    "tx_height_m": _heights("tx", "transmitter", "transmit") + " ht",
    "rx_height_m": _heights("rx", "receiver", "receive") + " hr",
    "polarization": "polarisation pol polar",
    "basic_loss_db": "path_loss basic_transmission_loss basic_path_loss measured_path_loss pl lb",
    "received_power_db": "rssi rss rsrp rx_power prx pr power rx_level received_level signal signal_level "
    "signal_strength received_signal received_signal_strength",
    "uncertainty_db": "sigma std std_dev stdev sd standard_deviation",
    "latitude_deg": "lat rx_lat rx_latitude gps_lat",
    "longitude_deg": "lon long lng rx_lon rx_longitude gps_lon",
}
#: These say nothing without a unit, so alone they are passed over like any unknown column.
_VAGUE = {
    "f",
    "d",
    "ht",
    "hr",
    "pl",
    "lb",
    "pr",
    "sigma",
    "std",
    "std_dev",
    "stdev",
    "sd",
    "standard_deviation",
    "signal",
}
_AMBIGUOUS = {
    "loss": MEASURED[:2],
    "transmission_loss": MEASURED[:2],
    "measured_loss": MEASURED[:2],
    "attenuation": MEASURED[:2],
    "height": ("tx_height_m", "rx_height_m"),
    "antenna_height": ("tx_height_m", "rx_height_m"),
}


@dataclass(frozen=True)
class Meaning:
    """The columns that a header could be. It is understood when there is one, and the factor to its unit is known."""

    names: tuple[str, ...]
    factor: float | None

    @property
    def clear(self) -> bool:
        return len(self.names) == 1 and self.factor is not None


def words_of(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text).casefold()
    return re.findall(r"[^\W_]+", re.sub(r"s\s*/\s*m\b", "s per m", text).replace("°", " deg "))


def split_unit(text: str) -> tuple[list[str], str | None]:
    """A header's words, and its unit: a known one at the end, or anything there in brackets."""
    words = words_of(text)
    for length in (3, 1):
        if len(words) >= length and (unit := "_".join(words[-length:])) in _ANY_UNIT:
            stem = words[:-length]
            if not re.search(r"[(\[][^)\]]*\d[^)\]]*[)\]]\s*$", text):  # "(100 m)" scales the unit
                return (stem[:-1] if stem[-1:] == ["in"] else stem), unit
    if (brackets := re.fullmatch(r"(.*)[(\[](.*)[)\]]\s*", text, re.S)) and words_of(brackets[2]):
        return words_of(brackets[1]), "_".join(words_of(brackets[2]))
    return words, None


def factor_to(column: Parameter, unit: str) -> float | None:
    """How to convert from a unit to the column's own; None if that cannot be done."""
    return UNITS[column.unit].get(unit) if column.unit in UNITS else 1.0


class Vocabulary:
    """The columns that a table may have, for one set of layers."""

    def __init__(self, parameters: Mapping[str, Parameter]) -> None:
        self.columns = {
            name: entry for name, entry in parameters.items() if name not in ("preset", "model")
        } | EXTRA_COLUMNS
        stems = {"".join(split_unit(name)[0]): (name,) for name in self.columns}
        synonyms = {word: (name,) for name, words in _SYNONYMS.items() for word in words.split()}
        self._stems = {word.replace("_", ""): names for word, names in (synonyms | _AMBIGUOUS).items()} | stems

    def meaning(self, header: str) -> Meaning | None:
        words, unit = split_unit(header[:200])
        stem = "".join(words)
        if unit is not None and stem not in self._stems and split_unit(" ".join(words))[1]:  # distance_m (m)
            inner = self.meaning(" ".join(words))
            agrees = inner is not None and factor_to(self.columns[inner.names[0]], unit) == inner.factor
            return inner if agrees or inner is None else Meaning(inner.names, None)
        if unit is None and stem not in self._stems:  # DistanceKm, txheightm
            glued = (word for word in sorted(_ANY_UNIT) if stem.endswith(word.replace("_", "")))
            found = [(stem.removesuffix(word.replace("_", "")), word) for word in glued]
            stem, unit = next((pair for pair in found if pair[0] in self._stems and len(pair[0]) > 2), (stem, None))
        if stem not in self._stems or (unit is None and "_".join(words) in _VAGUE):
            return None
        names = self._stems[stem]
        column = self.columns[names[0]]
        if unit is not None:
            factor = factor_to(column, unit)
            return None if factor is None and "_".join(words) in _VAGUE else Meaning(names, factor)
        needs_unit = column.unit in ("m", "MHz", "mS/m") or stem == "power"
        return Meaning(names, None if needs_unit else 1.0)
