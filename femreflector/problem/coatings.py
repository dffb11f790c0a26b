"""What the mirrors are made of, and how much of a ray's light they pass on."""

import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import wofz

from femreflector import checks
from femreflector.errors import InputError
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.problem.finish import Finish
from femreflector.problem.lenses import DEFAULT_WAVELENGTH, Lens
from femreflector.problem.sources import Source
from femreflector.reading.coating_table import read_coating, span
from femreflector.reading.tables.coating_names import NANOMETRE_VOLTS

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
# A table serves this far past its ends, as they are rounded: 633 nm stands for 632.8.
ANGLE_SLACK, WAVELENGTH_SLACK = 0.5, 0.002  # in degrees, and as a share

Rows = tuple[tuple[float, ...], ...]


@dataclass(frozen=True, kw_only=True, repr=False)
class Mirrors(Finish):
    """What both mirrors are made of, and with which tool. By default they are perfect.

    Parameters
    ----------
    coating : str, float, PathLike or array_like, optional
        "aluminium", "silver", "gold" or "copper", at the source's wavelength or else 550 nm;
        one reflectance for all rays; the path of a table; or rows of the angle of incidence in
        degrees, Rs and Rp. Each row may start with a wavelength in nanometres.
    index : (float, float) or array_like, optional
        In place of `coating`: n and k of a bare metal, or rows of the wavelength, n and k.
    smallest_radius : float, optional
        The tool's radius, in the problem's units. No face may be more sharply concave.
    rms_slope, roughness : float, optional
        Of each face: its fine slopes along each axis, in radians, which blur the light; and its RMS
        roughness in nanometres, which scatters some of it away.
    reading : str, optional
        How the rows were read from a file, for the summary.
    """

    coating: str | os.PathLike[str] | float | Sequence[Sequence[float]] | None = None
    index: tuple[float, float] | Sequence[Sequence[float]] | None = None
    smallest_radius: float | None = None
    reading: str | None = field(default=None, compare=False)

    table: ClassVar[str] = "mirrors"

    def __post_init__(self) -> None:
        if self.coating is not None and self.index is not None:
            raise InputError("mirrors.coating is given with mirrors.index; keep one")
        if isinstance(self.coating, os.PathLike | str) and is_path(self.coating):
            keys = read_coating(self.coating, {"coating": _coating, "index": _index})
            checks.store(self, **{"coating": None} | keys)
        checks.fields(self, "mirrors.", coating=_coating, smallest_radius=checks.positive)
        checks.fields(self, "mirrors.", index=_index)
        self._check_finish("mirrors.")
        checks.instance("mirrors.reading", self.reading or "", str)
        if not _rows(self):
            checks.store(self, reading=None)

    @property
    def is_perfect(self) -> bool:
        """Whether nothing is said of the material, so that all light is taken to be reflected."""
        return self.coating is None and self.index is None and not self.roughness

    @property
    def is_even(self) -> bool:
        """Whether every ray loses the same share."""
        return self.index is None and isinstance(self.coating, float | None) and not self.roughness

    def passing(self, legs: Sequence[np.ndarray], wavelength: float | None) -> list[Any]:
        """The amplitudes s and p that each face passes on, of rays with these three directions."""
        turns = np.diff(np.broadcast_arrays(*legs), axis=0)
        return [self.amplitudes(np.sqrt(dot(turn, turn)) / 2, wavelength) for turn in turns]

    def amplitudes(self, cosine: np.ndarray, wavelength: float | None) -> tuple[Any, Any]:
        """r_s and r_p at these cosines of incidence. A perfect mirror has −1 and +1."""
        if isinstance(self.coating, tuple):
            angles, *powers = _against_angle(self.coating, wavelength or DEFAULT_WAVELENGTH)
            at = np.degrees(np.arccos(np.minimum(cosine, 1)))
            s, p = (np.sqrt(np.interp(at, angles, power)) for power in powers)
            return -s, p
        if isinstance(self.coating, str):
            epsilon = permittivity(self.coating, wavelength or DEFAULT_WAVELENGTH)
        elif self.index is not None:
            epsilon = _index_at(self.index, wavelength or DEFAULT_WAVELENGTH) ** 2
        else:
            root = np.full_like(cosine, 1 if self.coating is None else np.sqrt(self.coating))  # type: ignore[arg-type]
            return -root, root
        inside = np.sqrt(epsilon - 1 + cosine**2)
        s = (cosine - inside) / (cosine + inside)
        return s, (epsilon * cosine - inside) / (epsilon * cosine + inside)


def is_path(coating: object) -> bool:
    """Whether the value of mirrors.coating names a file, and not a metal."""
    if isinstance(coating, str):
        return bool(re.search(r"[./\\]", coating))
    return isinstance(coating, os.PathLike)


def _rows(mirrors: Mirrors) -> Rows:
    """The table of the coating or of the index, if there is one."""
    given: Any = mirrors.coating or mirrors.index
    return given if isinstance(given, tuple) and isinstance(given[0], tuple) else ()


@lru_cache(maxsize=64)  # a maker's spectrum has thousands of rows
def _against_angle(rows: Rows, wavelength: float) -> np.ndarray:
    """The angles, Rs and Rp at one wavelength. Each angle may have wavelengths of its own."""
    table = np.array(rows)
    if table.shape[1] == 3:
        return table.T
    spectra = (table[table[:, 1] == angle].T for angle in np.unique(table[:, 1]))
    return np.transpose([[np.interp(wavelength, at, v) for v in rest] for at, *rest in spectra])


@lru_cache(maxsize=64)
def _index_at(index: tuple[Any, ...], wavelength: float) -> complex:
    if not isinstance(index[0], tuple):
        return complex(*index)
    wavelengths, n, k = np.transpose(index)
    return complex(np.interp(wavelength, wavelengths, n + 1j * k))


def incidence_findings(mirrors: Mirrors, incidence: np.ndarray) -> Findings:
    """A warning if a table does not reach these angles of incidence, in degrees."""
    if not isinstance(mirrors.coating, tuple):
        return ()
    angles = np.array(mirrors.coating)[:, -3]
    if abs(incidence - incidence.clip(angles.min(), angles.max())).max() <= ANGLE_SLACK:
        return ()
    text = (
        f"the coating's table holds for {span(angles, '°')} only, but the light meets the mirrors "
        f"at {span(incidence.round(1), '°')}; the values at the nearest angle were used, so the "
        "efficiency and the pattern may be off"
    )
    return (Finding(Kind.INPUT, text),)


def wavelength_findings(mirrors: Mirrors, wavelength: float | None) -> Findings:
    """A warning if a table does not reach this wavelength, or needs one and has none."""
    table = np.array(_rows(mirrors))
    if not table.size or (mirrors.index is None and table.shape[1] == 3):
        return ()
    angles = table[:, 1] if mirrors.index is None else np.zeros(len(table))
    spectra = [table[angles == angle, 0] for angle in np.unique(angles)]
    if wavelength is None:
        text = (
            f"the coating's table runs over {span(table[:, 0], ' nm')}, but source.wavelength is "
            f"not given; the values nearest to {DEFAULT_WAVELENGTH:g} nm were used"
        )
        return (Finding(Kind.INPUT, text),) if np.ptp(table[:, 0]) else ()
    for known in spectra:
        if abs(np.clip(wavelength, known[0], known[-1]) / wavelength - 1) > WAVELENGTH_SLACK:
            text = (
                f"the coating's table holds for {span(known, ' nm')} only, but the source's "
                f"wavelength is {wavelength:g} nm; the values at the nearest wavelength were "
                "used, so the efficiency may be far off"
            )
            return (Finding(Kind.INPUT, text),)
    return ()


def permittivity(metal: str, wavelength: float) -> complex:
    """At a wavelength in nanometres."""
    if wavelength < SHORTEST[metal]:
        raise InputError(
            f'mirrors.coating = "{metal}" is known only from {SHORTEST[metal]} nm on, but '
            f"source.wavelength is {wavelength:g}; give mirrors.index = [n, k] instead"
        )
    plasma, (free, collisions), oscillators = METALS[metal]
    energy = NANOMETRE_VOLTS / wavelength
    strength, damping, frequency, width = np.transpose(oscillators)
    a = np.sqrt(energy**2 + 1j * energy * damping)
    width = math.sqrt(2) * width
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
    cos = dot(first, second)
    sin = dot(np.cross(first, t), second)

    def passed(along_s: Any, along_p: Any) -> np.ndarray:
        a = rs1 * along_s
        b = rp1 * along_p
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
    angle = partial(checks.number, low=0, high=90)
    columns = {"an angle": angle, "Rs": checks.share, "Rp": checks.share}
    if len(value) and np.shape(value[0]) == (4,):
        columns = {"a wavelength": checks.positive} | columns
    rows = _table(key, value, columns)
    if not any(any(row[-2:]) for row in rows):
        raise InputError(f"{key} must reflect some light")
    return rows


def _index(key: str, value: Any) -> Any:
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.array(value, object)) > 1:
        columns = {"a wavelength": checks.positive, "n": checks.length, "k": checks.length}
        index: Any = _table(key, value, columns)
    else:
        index = checks.pair(key, value, checks.length)
    if not np.array(index)[..., -1].any():
        raise InputError(f"{key} must be [n, k] with k above 0, as in [1.0, 6.6]")
    return index


def _table(key: str, value: Any, columns: dict[str, Any]) -> Rows:
    """Checked rows in rising order. The last two columns are values, and the others their place."""
    *first, last = columns
    if any(np.shape(row) != (len(columns),) for row in value) or len(value) < 2:
        each = f"{', '.join(first)} and {last}"
        raise InputError(f"{key} must have at least two rows, each of {each}")
    rules = [partial(check, f"{name} of {key}") for name, check in columns.items()]
    rows = sorted(tuple(rule(cell) for rule, cell in zip(rules, row, strict=True)) for row in value)
    if len({row[:-2] for row in rows}) < len(rows):
        raise InputError(f"{key} lists {' with '.join(first[:-1])} twice; keep one of the rows")
    return tuple(rows)
