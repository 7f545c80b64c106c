"""A fit file and its measurements, checked and put together. Nothing here needs NumPy."""

import random
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from forestwave.errors import InputError, located
from forestwave.files import read_toml, relative_to
from forestwave.parameters import COINCIDENT_M, LINK_GAIN, Parameter, parameters_for
from forestwave.schema import Table, parse
from forestwave.study.notes import band_note
from forestwave.study.resolve import choose_presets, resolve, unknown_parameter
from forestwave.study.values import read_setting
from forestwave.tables.headers import EXTRA_COLUMNS, Vocabulary
from forestwave.tables.measurements import DataOptions, Measurements, read_measurements

GAIN = LINK_GAIN.name
_MOST_FREE = 8


class Freedom(Table):
    """One entry under [free]."""

    min: float | None = None
    max: float | None = None
    per: str | None = None


class FitOptions(Table):
    """A fit file's [fit] table."""

    loss: Literal["linear", "huber", "soft_l1"] = "linear"
    loss_scale_db: Annotated[float, Field(gt=0)] = 3.0
    window_m: Annotated[float, Field(ge=0, le=10_000)] = 0.0
    effort: Annotated[float, Field(ge=0.1, le=100)] = 1.0
    mcmc_steps: Annotated[int, Field(ge=0, le=1_000_000)] = 0


class _FitFile(Table):
    title: str = ""
    description: str = ""
    parameters: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies defaults)
    data: DataOptions = DataOptions.model_construct()
    free: dict[str, Freedom] = {}  # noqa: RUF012
    fit: FitOptions = FitOptions.model_construct()


@dataclass(frozen=True)
class Problem:
    title: str
    description: str
    text: str
    layers: tuple[str, ...]
    fixed: dict[str, Any]  # link_gain_db too
    bounds: dict[str, tuple[float, float]]  # of the free parameters, the gain apart
    leaders: dict[str, str]  # followers of a column or a free parameter
    gain: Freedom | None
    start: dict[str, float]  # what the preset or [parameters] gives for the free parameters
    start_label: str
    data: Measurements
    options: FitOptions
    warnings: list[str]

    def column(self, name: str) -> list[Any] | None:
        """A parameter's value in each row; None if it is free or not set."""
        name = self.leaders.get(name, name)
        return [self.fixed[name]] * len(self.data.lines) if name in self.fixed else self.data.columns.get(name)

    def thinned(self, rows: int) -> "Problem":
        """The same problem with a fixed pseudo-random sample of its rows."""
        kept = sorted(random.Random(0).sample(range(len(self.data.lines)), rows))
        columns = {name: [values[row] for row in kept] for name, values in self.data.columns.items()}
        lines, groups = ([part[row] for row in kept] if part else None for part in (self.data.lines, self.data.groups))
        return replace(self, data=replace(self.data, lines=lines, columns=columns, groups=groups))  # type: ignore[arg-type]

    def has(self, name: str) -> bool:
        return any(name in part for part in (self.fixed, self.bounds, self.leaders, self.data.columns))

    def extent(self, name: str) -> tuple[float, float]:
        """The least and the greatest value that a parameter takes, over the rows and the bounds."""
        values = self.column(name) or self.bounds[self.leaders.get(name, name)]
        return min(values), max(values)

    @property
    def largest_index(self) -> float:
        """The largest refractive index that any layer can have."""
        names = [f"{layer}_{way}permittivity" for layer in self.layers for way in ("", "vertical_")]
        return max([1.0, *(self.extent(name)[1] for name in names if self.has(name))]) ** 0.5

    @property
    def unknowns(self) -> int:
        return len(self.bounds) + (len(set(self.data.groups or [""])) if self.gain else 0)


def _bounds(name: str, entry: Freedom, table: dict[str, Parameter]) -> tuple[float, float]:
    if table[name].words is not None:
        raise InputError(f"{name} is a word, and cannot be free. Set it under [parameters].")
    if entry.per is not None:
        raise InputError(f"only {GAIN} can be free per value of a column. Remove `per` from {name}.")
    if entry.min is None or entry.max is None or not entry.min < entry.max:
        raise InputError(f"{name} needs a min, and a max above it, as in {{ min = 1.01, max = 1.5 }}.")
    table[name].check(entry.min)
    table[name].check(entry.max)
    return entry.min, entry.max


def _read_free(file: _FitFile, layers: tuple[str, ...]) -> dict[str, tuple[float, float]]:
    table, bounds = parameters_for(layers), {}
    for name, entry in file.free.items():
        if name == GAIN:
            if entry.min is not None or entry.max is not None:
                _bounds(name, entry.model_copy(update={"per": None}), {GAIN: LINK_GAIN})
        elif name not in table:
            raise unknown_parameter(name, layers, also=[GAIN])
        else:
            bounds[name] = _bounds(name, entry, table)
    if len(bounds) > _MOST_FREE:
        raise InputError(
            f"{len(bounds)} parameters are free. The limit is {_MOST_FREE}, beyond which no search is global."
        )
    return bounds


def _start(given: dict[str, Any], folder: Path, columns: list[str], free: list[str]) -> dict[str, float]:
    """What the free parameters would be if they were not free, where the file says."""
    start = {}
    for name in free:
        others = [*columns, *(other for other in free if other != name)]
        try:
            settings = resolve(
                {key: value for key, value in given.items() if key not in others}, folder, others
            ).settings
        except InputError:
            if name in given:
                raise
            continue
        if name in settings:
            start[name] = settings[name].values[0]
    return start


def _check_rows(problem: Problem) -> None:
    data, table = problem.data, parameters_for(problem.layers)
    for name in problem.leaders:
        for value in problem.extent(name):
            table[name].check(value)
    distance, tx, rx = (problem.column(name) for name in ("distance_m", "tx_height_m", "rx_height_m"))
    for line, rho, one, other in zip(data.lines, distance or [], tx or [], rx or [], strict=False):
        if rho < COINCIDENT_M and abs(one - other) < COINCIDENT_M:
            raise InputError(
                f"the antennas are coincident in line {line} of {data.path}, where the field is infinite. "
                "Leave it out under [data]: distance_range_m = { min = 1 }."
            )
    if distance is None and problem.options.window_m:
        raise InputError("window_m needs known distances, but distance_m is free. Remove one of the two.")


def _warnings(problem: Problem, given: dict[str, Any]) -> list[str]:
    data = problem.data
    found = data.warnings + band_note(problem.column("frequency_mhz") or problem.extent("frequency_mhz"))
    for name in data.columns.keys() & given.keys():
        if set(data.columns[name]) != {given[name]}:
            found.append(f"{name} is both under [parameters] and a column of {data.path.name}. The column is used.")
    if "polarization" not in given and "polarization" not in data.columns:
        found.append("polarization is neither under [parameters] nor a column. It is taken as vertical.")
    if data.measured == "received_power_db" and not (problem.gain or GAIN in given or GAIN in data.columns):
        found.append(f"{GAIN} is taken as 0 dB. For received power, set it, or put {GAIN} = {{}} under [free].")
    return found


def read_problem(path: Path, data_file: Path | None = None) -> Problem:
    content, text = read_toml(path)
    with located(path):
        if "quantities" in content or "plot" in content:
            raise InputError("this describes a study, not a fit. Use `forestwave run`.")
        file = parse(_FitFile, content)
        layers, presets = choose_presets(file.parameters, path.parent)
        table, gain = parameters_for(layers), file.free.get(GAIN)
        for name, value in file.parameters.items():
            if name not in (*table, GAIN, "layers"):
                raise unknown_parameter(name, layers, also=[GAIN])
            if name != "layers" and isinstance(value, list | dict):
                raise InputError(
                    f"{name} has several values. In a fit, give it one, take it from a column, or put it under [free]."
                )
        with located("[free]"):
            bounds = _read_free(file, layers)
        if data_file is None and file.data.file is None:
            raise InputError('no measurements are named. Add file = "loss.csv" under [data], or use --data.')
        data_file = data_file or relative_to(path.parent, file.data.file or "")

    data = read_measurements(data_file, file.data, Vocabulary(table), gain.per if gain else None)
    with located(path):
        for name in data.columns.keys() & file.free.keys():
            raise InputError(
                f"{name} is free, and is also a column of {data_file}. Fix it, "
                f"or list the column in `ignore` under [data]."
            )
        if "distance_m" not in (*data.columns, *file.parameters, *bounds):
            raise InputError(
                f"{data_file} has no column for distance_m (not used: {data.unused}). "
                f"Name it in `columns` under [data]; or, "
                "for latitude and longitude, add transmitter = { latitude_deg = 51.16, longitude_deg = 3.57 } there."
            )
        if file.data.distance_range_m and "distance_m" not in data.columns:
            raise InputError("distance_range_m needs a column of distances. Remove it.")
        columns = [name for name in data.columns if name not in EXTRA_COLUMNS]
        given = {name: value for name, value in file.parameters.items() if name != GAIN}
        open_names = [*columns, *bounds]
        resolved = resolve(
            {name: value for name, value in given.items() if name not in open_names}, path.parent, open_names
        )
        fixed = {name: setting.values[0] for name, setting in resolved.settings.items()}
        if GAIN not in data.columns:
            fixed[GAIN] = 0.0 if gain else read_setting(LINK_GAIN, file.parameters.get(GAIN, 0.0)).values[0]

        label = "the values under [parameters]"
        if presets and not bounds.keys() & given.keys():
            label = f"preset {fixed['preset']}" + (f": {presets[0].description}" if presets[0].description else "")
        start = _start(given, path.parent, columns, list(bounds))
        problem = Problem(
            file.title or path.stem,
            file.description,
            text,
            layers,
            fixed,
            bounds,
            resolved.leaders,
            gain,
            start,
            label,
            data,
            file.fit,
            [],
        )
        _check_rows(problem)
    problem.warnings.extend(_warnings(problem, file.parameters))
    return problem


def check_fittable(problem: Problem, path: Path) -> None:
    """What a dry run need not ask."""
    rows = len(problem.data.lines)
    if problem.unknowns == 0:
        raise InputError(
            f"{path}: nothing is free. Add [free], "
            f"with a line such as canopy_permittivity = {{ min = 1.01, max = 1.5 }}."
        )
    if rows <= problem.unknowns:
        raise InputError(
            f"{path}: {rows} rows cannot determine {problem.unknowns} free parameters. Add rows, or free fewer."
        )
