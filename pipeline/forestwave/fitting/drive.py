"""Measurements on a site: each row gets the profile from its transmitter to its position."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from forestwave.errors import InputError
from forestwave.fitting.options import FitFile
from forestwave.study.joint import ROW
from forestwave.study.sites.site import BEARING, FAN, Site
from forestwave.study.values import Setting
from forestwave.tables.data.options import DataOptions, Transmitter
from forestwave.tables.measurements import Measurements


def read_on_site(file: FitFile, site: Site, read: Callable[[Sequence[DataOptions]], Measurements]) -> Measurements:
    """A table's transmitter is the site's, unless it names its own. One with bearings needs no positions."""
    for name in {*FAN} & file.free.keys():
        raise InputError(f"{name} picks the path through the [site], and cannot be free. Take it from the table.")
    latitude, longitude = (setting.values[0] for setting in site.place.values())
    here = Transmitter(latitude_deg=latitude, longitude_deg=longitude)
    try:
        return read([table.model_copy(update={"transmitter": table.transmitter or here}) for table in file.data])
    except InputError as error:
        try:
            data = read(file.data)
        except InputError:
            raise error from None
        if BEARING in data.columns or BEARING in file.parameters:
            return data
        if data.positions:
            raise
    raise InputError(
        f"{data.name}: [site] needs each row's position. Give the table latitude_deg and longitude_deg, "
        f"or else distance_m and {BEARING}."
    )


def paths_of(site: Site, data: Measurements, given: Mapping[str, Any]) -> tuple[Measurements, dict[str, list[Any]]]:
    """The measurements with their distances along geodesics, and each row's bearing and profile.

    The bearing is kept as a label, so a dry run shows it and `hold_out` may name it, but it parts no series.
    """
    from forestwave.study.sites.links import aim, profiles_for  # Other fits need no GDAL.

    columns = {name: values for name, values in data.columns.items() if name in (*FAN, "window_m")}
    positions = {name: values for name, values in data.positions.items() if not any(map(math.isnan, values))}
    site, aimed, warnings = aim(site, positions, ROW)
    settings = {name: Setting(tuple(values), ROW) for name, values in columns.items()} | aimed
    profiles, doubts = profiles_for(site, {**given, **settings})
    kept = {name: values for name, values in data.columns.items() if name != BEARING}
    kept |= {"distance_m": list(aimed["distance_m"].values)} if aimed else {}
    paths = {"profile": profiles} | ({BEARING: settings[BEARING]} if BEARING in settings else {})
    rows = {name: list(path.values) * (1 if path.dimension else len(data.lines)) for name, path in paths.items()}
    labels = data.labels | ({BEARING: [f"{bearing:.2f}" for bearing in rows[BEARING]]} if BEARING in rows else {})
    return replace(data, columns=kept, labels=labels, warnings=[*data.warnings, *warnings, *doubts]), rows
