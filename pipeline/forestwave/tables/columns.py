"""Decides which column of a table holds which parameter, and refuses to guess where that is not clear."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from forestwave.errors import InputError, suggest
from forestwave.tables.headers import MEASURED, UNITS, Meaning, Vocabulary, factor_to, split_unit, words_of

POSITION = ("latitude_deg", "longitude_deg")


@dataclass(frozen=True)
class Source:
    index: int
    factor: float


def find_header(header: Sequence[str], wanted: str, purpose: str) -> int:
    matches = [index for index, name in enumerate(header) if name == wanted]
    matches = matches or [index for index, name in enumerate(header) if words_of(name) == words_of(wanted)]
    if not matches:
        raise InputError(f"there is no column '{wanted}' for {purpose}. {suggest(wanted, filter(None, header))}")
    if matches[1:]:
        raise InputError(f"{len(matches)} columns are named '{wanted}'. Rename all but one.")
    return matches[0]


def _named(header: Sequence[str], named: Mapping[str, str], vocabulary: Vocabulary) -> dict[str, Source]:
    """The columns that the fit file names. Its key may carry another unit, as in distance_km = "d"."""
    sources = {}
    for key, wanted in named.items():
        meaning = vocabulary.meaning(key)
        if meaning is None or meaning.factor is None or not meaning.clear:
            raise InputError(f"columns under [data]: '{key}' is not a parameter. {suggest(key, vocabulary.columns)}")
        index, column = find_header(header, wanted, key), vocabulary.columns[meaning.names[0]]
        unit = split_unit(header[index])[1]
        own = factor_to(column, unit) if unit else None
        if own is None and any(unit in spellings for spellings in UNITS.values()):
            raise InputError(
                f"the column '{wanted}' is in {unit}, which does not convert to {column.unit} for {key}. Name another."
            )
        if own is not None and meaning.factor not in (1, own):
            raise InputError(f"the column '{wanted}' is in {unit}, but [data] calls it {key}. Call it {column.name}.")
        if column.name in sources:
            raise InputError(f"columns under [data] names {column.name} twice. Keep one.")
        sources[column.name] = Source(index, own or meaning.factor)
    return sources


def _unclear(header: str, meaning: Meaning, vocabulary: Vocabulary) -> InputError:
    name = meaning.names[0]
    mapping = f'say which under [data]: columns = {{ {name} = "{header}" }}'
    if meaning.names[1:]:
        return InputError(f"the column '{header}' could be {' or '.join(meaning.names)}. Rename it, or {mapping}.")
    unit = vocabulary.columns[name].unit
    return InputError(
        f"the column '{header}' has no unit that is known. Put one in its header, "
        f"as in '{vocabulary.columns[name].label} "
        f"({unit})', or {mapping}. To pass it over, list it in `ignore` there."
    )


def choose_columns(
    header: Sequence[str],
    named: Mapping[str, str],
    passed_over: Collection[int],
    positions: bool,
    vocabulary: Vocabulary,
) -> tuple[dict[str, Source], list[str]]:
    """The source of each column, and warnings. With `positions`, the distance comes from latitude and longitude."""
    sources = _named(header, named, vocabulary)
    used = {*passed_over, *(source.index for source in sources.values())}
    settled = {
        *sources,
        *(["distance_m"] if positions else POSITION),
        *(MEASURED if sources.keys() & set(MEASURED) else []),
    }
    unclear, warnings = [], []
    for index, text in enumerate(header):
        meaning = None if index in used else vocabulary.meaning(text)
        if meaning is None and index not in used:
            for name in difflib.get_close_matches(
                "_".join(words_of(text)), vocabulary.columns.keys() - settled, 1, 0.86
            ):
                warnings.append(f"the column '{text}' is not used. If it is {name}, rename it.")
        if meaning is None or settled.issuperset(meaning.names):
            continue
        if meaning.factor is None or not meaning.clear:
            unclear.append((text, meaning))
            continue
        name = meaning.names[0]
        what = "the measurement" if name in MEASURED else name
        for rival in sources.keys() & set(MEASURED if name in MEASURED else [name]):
            raise InputError(
                f"the columns '{header[sources[rival].index]}' and '{text}' both give {what}. "
                f'Choose one under [data]: columns = {{ {name} = "{text}" }}.'
            )
        sources[name] = Source(index, meaning.factor)
    for text, meaning in unclear:
        if not sources.keys() & set(MEASURED if meaning.names[0] in MEASURED else meaning.names):
            raise _unclear(text, meaning, vocabulary)

    if not sources.keys() & set(MEASURED):
        raise InputError(
            f"no column holds {', '.join(MEASURED[:2])} or {MEASURED[2]}; the header reads {list(header)!r:.300}. "
            'Name it under [data], as in columns = { received_power_db = "Level" }.'
        )
    if positions and not sources.keys() >= set(POSITION):
        raise InputError(
            "[data] has a transmitter, but the table has no latitude and longitude. Name them there, as in "
            'columns = { latitude_deg = "N", longitude_deg = "E" }, or remove the transmitter.'
        )
    return sources, warnings
