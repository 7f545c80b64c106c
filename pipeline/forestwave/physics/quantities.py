"""From a solution and the way the antennas point, to the quantities that users ask for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, ClassVar

import numpy as np
from scipy.special import cosdg, sindg

from forestwave.physics.budget import SPREAD, usual_scatter_db
from forestwave.physics.engine import OF_STEADY_WAVE, PHASE, Solution
from forestwave.physics.media import IMPEDANCE
from forestwave.physics.terms import ELEMENTS, received_axes

_NEED_PHASE = ("e_field", "h_field", "optimal_tilt_deg")
_GRAZING_DB = 6.0  # the shadow of level ground
_FILLED_DB = 10.0  # A shadow that scatter would fill by this much deserves a warning.


def _best_tilt(vertical: Any, horizontal: np.ndarray) -> np.ndarray:
    """The α in (−90°, 90°] that maximises |vertical sin α + horizontal cos α|, as in [6.66]."""
    cross = 2 * (vertical * np.conj(horizontal)).real
    tilt = np.degrees(np.arctan2(cross, np.abs(horizontal) ** 2 - np.abs(vertical) ** 2)) / 2
    return np.where(tilt <= -90, 90.0, tilt)


@dataclass
class Link:
    """A solution seen with one polarization. All arrays broadcast together.

    `write` computes a quantity, and leaves in `notes` a mask of the points that deserve a warning, by the reason.
    """

    solution: Solution
    polarization: str
    tilt_deg: np.ndarray
    azimuth_deg: np.ndarray
    rx_polarization: str = "matched"
    notes: dict[str, np.ndarray] = field(default_factory=dict)
    receiver: ClassVar[str] = "e"  # the field whose components are received

    def write(self, quantity: str, out: np.ndarray) -> None:
        if quantity in _NEED_PHASE and not self.solution.green.phased:
            out[...] = np.nan
            self.notes["formula_no_field"] = np.ones((), bool)
            return
        with np.errstate(all="ignore"):
            if self.solution.steady and quantity in OF_STEADY_WAVE:
                self._write_from(self.solution.steady, quantity, out)
            else:
                _WRITERS[quantity](self, out)

    def _write_from(self, steady: Solution, quantity: str, out: np.ndarray) -> None:
        """The error of a loss on land is how far it lies from that of the finer marches, plus their own error."""
        if quantity != "error_db":
            replace(self, solution=steady).write(quantity, out)
            return
        finer = replace(self, solution=replace(steady, on_land=True), notes={})
        finer.write(quantity, out)
        out += np.abs(20 * np.log10(np.maximum(finer._received[0], 1e-300) / np.maximum(self._received[0], 1e-300)))

    @cached_property
    def _optimal_tilt(self) -> np.ndarray:
        values = self.solution.green.values
        return _best_tilt(values["e_z/z"], -cosdg(self.azimuth_deg) * values["e_z/rho"])

    @cached_property
    def _dipole(self) -> dict[str, Any]:
        """The transmitting dipole along ρ̂, φ̂ and ẑ at the receiver's bearing."""
        if self.polarization == "vertical":
            return {"z": 1.0}
        cosine, sine = cosdg(self.azimuth_deg), sindg(self.azimuth_deg)
        if self.polarization == "horizontal":
            return {"rho": sine, "phi": cosine}
        tilt = self._optimal_tilt if self.polarization == "optimal" else self.tilt_deg
        return {"rho": -cosdg(tilt) * cosine, "phi": cosdg(tilt) * sine, "z": sindg(tilt)}

    def _component(self, name: str) -> tuple[Any, Any]:
        """One component of a field, short of the spreading, and its error."""
        green = self.solution.green
        value: Any = None
        error: Any = 0.0
        for direction, share in self._dipole.items():
            element = f"{name}/{direction}"
            if element in ELEMENTS:
                parts = green.values[element], green.errors[element]
                if np.any(share != 1):
                    parts = parts[0] * share, parts[1] * np.abs(share)
                value, error = parts if value is None else (value + parts[0], error + parts[1])
        return (0.0 if value is None else value), error

    def _judge(self, size: np.ndarray, error: Any) -> None:
        green = self.solution.green
        doubtful = error > (1 - 10 ** (-green.tolerance_db / 20)) * size
        doubts = {name: doubtful & blamed for name, blamed in green.doubts.items()} or {"doubtful": doubtful}
        self.notes |= green.gaps | {name: self.notes.get(name, False) | mask for name, mask in doubts.items()}

    @property
    def _axes(self) -> Sequence[str]:
        return received_axes(self.polarization, self.rx_polarization)

    def _scattered(self, name: str) -> Any:
        """The power that the land scatters into one component."""
        shares = {f"{name}/{direction}": share for direction, share in self._dipole.items()}
        return sum(self.solution.extras[f"scattered_{key}"] * shares[key] ** 2 for key in shares if key in ELEMENTS)

    def _on_land(self, axis: str, size: Any, error: Any) -> tuple[Any, Any]:
        """A component's size and error, with the scatter added and the whole dimmed."""
        kept = 10 ** (-self.solution.extras["dimming_db"] / 20)
        return kept * np.hypot(size, np.sqrt(self._scattered(f"{self.receiver}_{axis}"))), kept * error

    @cached_property
    def _picked_up(self) -> dict[str, tuple[Any, Any]]:
        """The size of each component that the receiver takes, and its error."""
        components = {axis: self._component(f"{self.receiver}_{axis}") for axis in self._axes}
        steady = {axis: (np.abs(value), error) for axis, (value, error) in components.items()}
        return {axis: self._on_land(axis, *steady[axis]) for axis in steady} if self.solution.on_land else steady

    @cached_property
    def _received(self) -> tuple[np.ndarray, np.ndarray]:
        sizes, errors = zip(*self._picked_up.values(), strict=True)
        size, error = reduce(np.hypot, sizes), reduce(np.add, errors)
        self._judge(size, error)
        if "shadow_db" in self.solution.extras and not self.solution.on_land:
            filled = reduce(np.hypot, (self._on_land(axis, *own)[0] for axis, own in self._picked_up.items()))
            shaded = self.solution.extras["shadow_db"] > _GRAZING_DB
            self.notes["path_unfilled"] = shaded & (filled > 10 ** (_FILLED_DB / 20) * size)
        return size, error

    def _write_loss(self, out: np.ndarray, extra: np.ndarray | None = None) -> None:
        """[7.1]. The elements' unit is the unattenuated field, so the loss is −20 log₁₀ of what is received."""
        spreading = self.solution.green.spreading
        level = np.log10(self._received[0])
        if extra is not None:
            level = level - extra / 20
        if spreading is None:
            np.multiply(level, -20, out=out)
        else:
            np.add(-20 * level, -20 * np.log10(np.abs(spreading)), out=out)

    def _ground_db(self, end: str) -> np.ndarray:
        """10 log₁₀ R/R₀ at one end, `tx` or `rx`. A dipole that leans has a share of the resistance along each axis."""
        ratios = self.solution.extras
        if end == "tx":
            upright = self._dipole.get("z", 0.0) ** 2
            return 10 * np.log10(upright * ratios["tx_vertical"] + (1 - upright) * ratios["tx_horizontal"])
        if len(self._picked_up) == 1:
            return 10 * np.log10(ratios[f"rx_{min(self._picked_up)}"])
        powers = {axis: np.nan_to_num(size) ** 2 + 1e-300 for axis, (size, _) in self._picked_up.items()}
        return 10 * np.log10(sum(power * ratios[f"rx_{axis}"] for axis, power in powers.items()) / sum(powers.values()))

    def _write_radio_loss(self, out: np.ndarray) -> None:
        """[7.2]."""
        ground = self._ground_db("tx") + self._ground_db("rx")
        self.notes["no_resistance"] = np.isnan(ground)
        self._write_loss(out, ground - 10 * np.log10(self.solution.extras.get("directivities", 1.5**2)))

    def _write_phase(self, out: np.ndarray) -> None:
        signal, spreading = self._component(f"{self.receiver}_{self._axes[0]}")[0], self.solution.green.spreading
        out[...] = np.angle(signal if spreading is None else signal * spreading)

    def _write_spread(self, out: np.ndarray) -> None:
        extras = self.solution.extras
        out[...] = usual_scatter_db(extras["wavenumber"], extras.get("shadow_db", _GRAZING_DB))

    def _write_defined(self, out: np.ndarray, values: np.ndarray) -> None:
        """For a quantity in which the spreading cancels: it is still undefined where that is."""
        spreading = self.solution.green.spreading
        out[...] = values if spreading is None else np.where(np.isnan(spreading), np.nan, values)

    def _write_error(self, out: np.ndarray) -> None:
        size, error = self._received
        self._write_defined(out, np.log1p(-np.minimum(error / np.maximum(size, 1e-300), 1)) * (-20 / np.log(10)))

    def _write_field(self, out: np.ndarray, letter: str, unit: float) -> None:
        scale = unit / (2 * np.pi) * self.solution.extras["wavenumber"] ** 2
        if self.solution.green.spreading is not None:
            scale = scale * self.solution.green.spreading
        components = [self._component(f"{letter}_{axis}") for axis in ("rho", "phi", "z")]
        size = np.sqrt(sum(np.abs(value) ** 2 for value, _ in components))
        self._judge(size, sum(error for _, error in components))
        # A component that is zero by symmetry is missing with the rest.
        scale = np.where(np.isnan(size), np.nan, scale)
        for axis, (value, _) in enumerate(components):
            np.multiply(value, scale, out=out[..., axis])

    def _write_optimal_tilt(self, out: np.ndarray) -> None:
        green, names = self.solution.green, ("e_z/z", "e_z/rho")
        self._judge(
            np.hypot(*(np.abs(green.values[name]) for name in names)), sum(green.errors[name] for name in names)
        )
        self._write_defined(out, self._optimal_tilt)


_WRITERS: dict[str, Callable[[Link, np.ndarray], None]] = {
    "basic_loss_db": Link._write_loss,
    "radio_loss_db": Link._write_radio_loss,
    "tx_ground_db": lambda link, out: np.copyto(out, link._ground_db("tx")),
    "rx_ground_db": lambda link, out: np.copyto(out, link._ground_db("rx")),
    PHASE: Link._write_phase,
    SPREAD: Link._write_spread,
    "error_db": Link._write_error,
    "e_field": lambda link, out: link._write_field(out, "e", IMPEDANCE),
    "h_field": lambda link, out: link._write_field(out, "h", 1.0),
    "optimal_tilt_deg": Link._write_optimal_tilt,
    "half_space_tilt_deg": lambda link, out: np.copyto(out, _best_tilt(1, link.solution.extras["tx_half_space"])),
}
