"""What the mirrors are made of, and how much of a ray's light they pass on."""

import math
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import wofz

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.problem.lenses import Lens
from femreflector.problem.sources import Source

DEFAULT_WAVELENGTH = 550.0
NANOMETRE_VOLTS = 1239.84193  # hc, in eV nm
# The Brendel–Bormann fits of Rakić, Djurišić, Elazar and Majewski, Applied Optics 37, 5271 (1998):
# the plasma frequency; the free electrons' strength and damping; and each oscillator's strength,
# damping, frequency and Gaussian width. All but the strengths are in eV.
METALS = {
    "aluminium": (14.98, (0.526, 0.047), [
        (0.213, 0.312, 0.163, 0.013), (0.060, 0.315, 1.561, 0.042), (0.182, 1.587, 1.827, 0.256),
        (0.014, 2.145, 4.495, 1.735)]),
    "silver": (9.01, (0.821, 0.049), [
        (0.050, 0.189, 2.025, 1.894), (0.133, 0.067, 5.185, 0.665), (0.051, 0.019, 4.343, 0.189),
        (0.467, 0.117, 9.809, 1.170), (4.000, 0.052, 18.56, 0.516)]),
    "gold": (9.03, (0.770, 0.050), [
        (0.054, 0.074, 0.218, 0.742), (0.050, 0.035, 2.885, 0.349), (0.312, 0.083, 4.069, 0.830),
        (0.719, 0.125, 6.137, 1.246), (1.648, 0.179, 27.97, 1.795)]),
    "copper": (10.83, (0.562, 0.030), [
        (0.076, 0.056, 0.416, 0.562), (0.081, 0.047, 2.849, 0.469), (0.324, 0.113, 4.819, 1.131),
        (0.726, 0.172, 8.136, 1.719)]),
}  # fmt: skip
SHORTEST = {"aluminium": 100, "silver": 248, "gold": 248, "copper": 207}  # nm, where each fit ends


@dataclass(frozen=True, kw_only=True)
class Mirrors:
    """What both mirrors are made of, and with which tool. By default they are perfect.

    Parameters
    ----------
    coating : str, float or array_like, optional
        "aluminium", "silver", "gold" or "copper", at the source's wavelength or else 550 nm;
        one reflectance for all rays; or rows of the angle of incidence in degrees, Rs and Rp.
    index : (float, float), optional
        In place of `coating`: n and k of a bare metal.
    smallest_radius : float, optional
        The tool's radius, in the problem's units. No face may be more sharply concave.
    """

    coating: str | float | Sequence[Sequence[float]] | None = None
    index: tuple[float, float] | None = None
    smallest_radius: float | None = None

    table: ClassVar[str] = "mirrors"

    def __post_init__(self) -> None:
        checks.fields(self, "mirrors.", coating=_coating, smallest_radius=checks.positive)
        checks.fields(self, "mirrors.", index=partial(checks.pair, check=checks.length))
        if self.coating is not None and self.index is not None:
            raise InputError("mirrors.coating is given with mirrors.index; keep one")
        if self.index is not None and not self.index[1]:
            raise InputError("mirrors.index must be [n, k] with k above 0, as in [1.0, 6.6]")

    def __repr__(self) -> str:
        given = (f"{name}={reprlib.repr(value)}" for name, value in vars(self).items() if value)
        return f"Mirrors({', '.join(given)})"

    @property
    def is_perfect(self) -> bool:
        """Whether nothing is said of the material, so that all light is taken to be reflected."""
        return self.coating is None and self.index is None

    @property
    def is_even(self) -> bool:
        """Whether every ray loses the same share."""
        return self.index is None and isinstance(self.coating, float | None)

    def passing(self, legs: Sequence[np.ndarray], wavelength: float | None) -> list[Any]:
        """The amplitudes s and p that each face passes on, of rays with these three directions."""
        turns = np.diff(np.broadcast_arrays(*legs), axis=0)
        return [self.amplitudes(np.sqrt(dot(turn, turn)) / 2, wavelength) for turn in turns]

    def amplitudes(self, cosine: np.ndarray, wavelength: float | None) -> tuple[Any, Any]:
        """r_s and r_p at these cosines of incidence. A perfect mirror has −1 and +1."""
        if isinstance(self.coating, tuple):
            angles, *powers = np.transpose(self.coating)
            at = np.degrees(np.arccos(np.minimum(cosine, 1)))
            s, p = (np.sqrt(np.interp(at, angles, power)) for power in powers)
            return -s, p
        if isinstance(self.coating, str):
            epsilon = permittivity(self.coating, wavelength or DEFAULT_WAVELENGTH)
        elif self.index is not None:
            epsilon = complex(*self.index) ** 2
        else:
            root = np.full_like(cosine, 1 if self.coating is None else np.sqrt(self.coating))
            return -root, root
        inside = np.sqrt(epsilon - 1 + cosine**2)
        s = (cosine - inside) / (cosine + inside)
        return s, (epsilon * cosine - inside) / (epsilon * cosine + inside)


def permittivity(metal: str, wavelength: float) -> complex:
    """At a wavelength in nanometres."""
    if wavelength < SHORTEST[metal]:
        raise InputError(
            f'mirrors.coating = "{metal}" is known only from {SHORTEST[metal]} nm on, but '
            f"source.wavelength is {wavelength:g}; give mirrors.index = [n, k] instead"
        )
    (plasma, (free, collisions), oscillators), energy = METALS[metal], NANOMETRE_VOLTS / wavelength
    strength, damping, frequency, width = np.transpose(oscillators)
    a, width = np.sqrt(energy**2 + 1j * energy * damping), math.sqrt(2) * width
    lines = (wofz((a - frequency) / width) + wofz((a + frequency) / width)) / (2 * a * width)
    bound = 1j * math.sqrt(math.pi) * strength @ lines
    return 1 + plasma**2 * (bound - free / (energy * (energy + 1j * collisions)))


def reflectance(
    mirrors: Mirrors | Lens, source: Source, s: np.ndarray, t: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """The share that both faces pass on, of rays that run along s, then t, and then `out`.

    The two planes of incidence differ, so this carries the field and not two powers.
    """
    legs = (s, t), (t, out)
    (rs1, rp1), (rs2, rp2) = mirrors.passing((s, t, out), source.wavelength)
    # At normal incidence any direction across the ray serves as the normal of the plane.
    first, second = (unit(np.cross(a, b + np.array([1e-12, 2e-12, 0]))) for a, b in legs)
    cos, sin = dot(first, second), dot(np.cross(first, t), second)

    def passed(along_s: Any, along_p: Any) -> np.ndarray:
        a, b = rs1 * along_s, rp1 * along_p
        return abs2(rs2 * (cos * a + sin * b)) + abs2(rp2 * (cos * b - sin * a))

    if source.polarization is None:
        return (passed(1, 0) + passed(0, 1)) / 2
    angle = math.radians(source.polarization)
    axial = np.array([math.cos(angle), math.sin(angle), 0])
    electric = axial - (s @ axial / (1 + s[..., 2]))[..., None] * (s + np.array([0, 0, 1]))
    return passed(dot(electric, first), dot(electric, np.cross(first, s)))


def _coating(key: str, value: Any) -> Any:
    if isinstance(value, str):
        return checks.choice(key, value.lower().replace("aluminum", "aluminium"), tuple(METALS))
    if not isinstance(value, list | tuple | np.ndarray):
        return checks.number(key, value, checks.SMALLEST, 1)
    if any(np.shape(row) != (3,) for row in value) or len(value) < 2:
        raise InputError(f"{key} must have at least two rows, each of an angle, Rs and Rp")
    rows = sorted(
        (
            checks.number(f"an angle of {key}", angle, 0, 90),
            checks.share(key, s),
            checks.share(key, p),
        )
        for angle, s, p in value
    )
    if len({row[0] for row in rows}) < len(rows) or not np.any(np.array(rows)[:, 1:]):
        raise InputError(f"{key} must list each angle once, and reflect some light")
    return tuple(rows)
