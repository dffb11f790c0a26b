"""The light that reaches the target, in the same terms for rays and for waves."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from femreflector.findings import Findings, HasFindings
from femreflector.geometry.bins import Box
from femreflector.geometry.coordinates import to_pairs
from femreflector.problem.emitters import Emitter
from femreflector.raytrace.pattern import Figures
from femreflector.waves.wave import Wave


@dataclass(frozen=True, eq=False)
class Delivered(HasFindings):
    """The pattern on the target, and its figures.

    Shares are of the flux that face 1 catches, before absorption, except for `efficiency`.
    """

    model: str  # "point", "rays" or "waves"
    distance: float  # of the plane on which the pattern is taken
    misplaced: float
    noise: float  # what `misplaced` would be for a perfect pattern, with these rays
    on_target: float
    reflectance: float
    of_cone: float  # what lands on the target, of the flux in the aperture's cone
    efficiency: float  # the same of the whole source's flux; of the cone's if that is not known
    divergence: float | None  # RMS about the mean direction, in radians, of a parallel beam
    figures: Figures
    blur: float | None  # the smallest detail that the source's size or wavelength leaves
    irradiance: np.ndarray = field(repr=False)  # on `box`, indexed [along a1, along a2]
    wanted: np.ndarray = field(repr=False)
    box: Box = field(repr=False)
    unit: str
    cells: np.ndarray = field(repr=False)  # shares in the fine cells that the figures come from
    wavefront: float | None = None  # RMS, in waves
    note: str | None = None  # why waves were not used, where a wavelength might suggest them
    changed: str | None = field(default=None, repr=False)  # what is not as it was designed
    findings: Findings = field(default=(), repr=False)
    emitter: Emitter | None = field(default=None, repr=False)  # that the light came from
    wave: Wave | None = field(default=None, repr=False)
    arrival_angle: float = 0.0  # about a3, in radians: 95% of the light arrives within it

    @property
    def uniformity(self) -> float:
        return self.figures.uniformity

    @property
    def ripple(self) -> float:
        return self.figures.ripple

    @property
    def peak(self) -> float:
        return self.figures.peak

    def __str__(self) -> str:
        pattern = f"misplaced {self.misplaced:.2%}, uniformity {self.uniformity:.3f}"
        ripple = f"ripple {self.ripple:.1%}, peak {self.peak:.1%}"
        quality = f"{ripple}, {pattern}" if self.wave else f"{pattern}, {ripple}"
        flux = f"{self.on_target:.1%} on the target, efficiency {self.efficiency:.1%}"
        return f"{self.model}: {quality}, {flux}"

    def to_dict(self) -> dict[str, Any]:
        """The figures as plain values in one flat dict, without the patterns."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.repr}
        figures = asdict(values.pop("figures"))
        return {
            **values,
            **figures,
            "box": to_pairs(self.box).tolist(),
            "peak_irradiance": float(self.irradiance.max()),
            "warnings": list(self.warnings),
        }
