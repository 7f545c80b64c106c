"""A path cut into stretches that each have one slope and one forest, and where antennas stand in their frames."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from forestwave.physics.media import Media
from forestwave.physics.path.rational import BLIND

#: Ground that is steeper than this is climbed in stairs with this slope: a frame cannot follow a cliff.
STEEPEST = 0.5
_MOST_STAIRS = 12  # on one slope
_STAIR_LENGTH = 10.0  # radians


@dataclass(frozen=True)
class Route:
    """Lengths are in metres. A stretch has its own frame, along its ground and across it, from where it starts."""

    start: np.ndarray
    elevation: np.ndarray  # at the start
    slope: np.ndarray
    forests: Media
    curvature: float  # of the Earth, per metre

    @classmethod
    def of(cls, medium: Media, farthest: float) -> "Route":
        """The route of a single medium's parameters, as far as the farthest receiver."""
        values = medium.parameters
        table = values["profile"][0].columns if "profile" in values else {"distance_m": np.zeros(1)}
        rows = table["distance_m"]
        ground = table.get("elevation_m", np.zeros(len(rows)))
        clearing = values.get("clearing_start_m", 0.0) + np.array([0.0, *values.get("clearing_width_m", [])])
        start = np.union1d(rows, clearing)
        start = start[: max(1, np.searchsorted(start, farthest))]
        row = np.searchsorted(rows, start, "right") - 1
        forests = Media.changed(values, medium.layers, {name: column[row] for name, column in table.items()}, start)
        slope = np.append(np.diff(ground) / np.diff(rows), 0.0)[row]
        radius = 1000 * values.get("earth_radius_km", [np.inf])[0]
        route = cls(start, np.interp(start, rows, ground) - ground[0], slope, forests, 1 / radius)
        return route._merged()._with_stairs(farthest)

    @property
    def wavenumber(self) -> float:
        return float(self.forests.wavenumber[0])

    @cached_property
    def angle(self) -> np.ndarray:
        return np.arctan(self.slope)

    def take(self, stretches: np.ndarray | list[int]) -> "Route":
        arrays = (array[stretches] for array in (self.start, self.elevation, self.slope))
        start, elevation, slope = arrays
        return Route(start, elevation, slope, self.forests.take(stretches), self.curvature)

    def _merged(self) -> "Route":
        forests = self.forests
        present = np.pad(np.diff(forests.tops) > 0, ((0, 0), (1, 1)), constant_values=True)
        stacks = np.hstack([forests.tops, forests.horizontal * present, forests.vertical * present])
        changes = (stacks[1:] != stacks[:-1]).any(axis=1) | (np.abs(np.diff(self.slope)) > 1e-12)
        return self if changes.all() else self.take(np.flatnonzero(np.append(True, changes)))

    def _with_stairs(self, farthest: float) -> "Route":
        steep = np.abs(self.slope) > STEEPEST
        if not steep.any():
            return self
        lengths = np.diff(self.start, append=farthest)
        counts = np.where(steep, np.clip(np.ceil(lengths * self.wavenumber / _STAIR_LENGTH), 1, _MOST_STAIRS), 1)
        parent = np.repeat(np.arange(len(counts)), counts.astype(int))
        stairs, tread = self.take(parent), (lengths / counts)[parent]
        offset = (np.arange(len(parent)) - np.searchsorted(parent, parent)) * tread
        slope = np.clip(stairs.slope, -STEEPEST, STEEPEST)
        # Each stair meets the true ground at its middle.
        elevation = stairs.elevation + stairs.slope * (offset + tread / 2) - slope * tread / 2
        return replace(stairs, start=stairs.start + offset, elevation=elevation, slope=slope)

    def stretch_at(self, distance: np.ndarray) -> np.ndarray:
        """A point on a change belongs to the stretch before it."""
        return np.maximum(np.searchsorted(self.start, distance) - 1, 0)

    def ground_at(self, distance: np.ndarray) -> np.ndarray:
        stretch = self.stretch_at(distance)
        return self.elevation[stretch] + self.slope[stretch] * (distance - self.start[stretch])

    def in_frame(self, stretch: np.ndarray, distance: np.ndarray, elevation: np.ndarray) -> tuple[np.ndarray, ...]:
        """How far points lie along and above the ground of these stretches."""
        forward, upward = distance - self.start[stretch], elevation - self.elevation[stretch]
        cosine, sine = np.cos(self.angle[stretch]), np.sin(self.angle[stretch])
        return forward * cosine + upward * sine, upward * cosine - forward * sine

    @cached_property
    def joints(self) -> tuple[np.ndarray, np.ndarray]:
        """The length of each stretch but the last, and how far the next one's ground lies above it."""
        length, lift = self.in_frame(np.arange(len(self.start) - 1), self.start[1:], self.elevation[1:])
        return np.maximum(length, 0), np.where(np.abs(lift) < 1e-9, 0.0, lift)

    def place(self, distance: np.ndarray, height: np.ndarray, first: int) -> tuple[np.ndarray, ...]:
        """The stretch, from `first` on, and the place in its frame of each receiver.

        Above falling ground a high point lies behind the start of its own stretch's frame, and takes an earlier one.
        So does a point just past a change, where the field is still what it was before.
        """
        own = self.stretch_at(distance)
        stretch, elevation = np.maximum(own, first), self.ground_at(distance) + height
        while True:
            along, across = self.in_frame(stretch, distance, elevation)
            behind = (along * self.wavenumber < BLIND) & (stretch > first)
            if not behind.any():
                # Worked out afresh where that is simple, so that no rounding moves a point across an interface.
                return stretch, along, np.where(stretch == own, height * np.cos(self.angle[own]), np.maximum(across, 0))
            stretch = stretch - behind

    def place_source(self, height: float) -> tuple[int, float, float]:
        """As `place`, for the transmitter: above rising ground it may lie past the end of the first frames."""
        along, across = self.in_frame(np.arange(len(self.start)), np.zeros(1), self.elevation[:1] + height)
        stretch = int(np.argmax(along <= np.append(self.joints[0], np.inf)))
        return stretch, float(along[stretch]), max(float(across[stretch]), 0.0)
