"""What the mirrors are made of, and how much of a ray's light they pass on."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import wofz

from femreflector import checks
from femreflector.errors import InputError
from femreflector.findings import Finding, Findings, Kind
from femreflector.geometry.coordinates import abs2, dot, unit, vector_product
from femreflector.problem.finish import Finish
from femreflector.problem.lenses import DEFAULT_WAVELENGTH, Lens
from femreflector.reading.coating_table import read_coating, span
from femreflector.reading.files import is_path
from femreflector.reading.tables.coating_names import NANOMETRE_VOLTS


class _MetalFit(NamedTuple):
    """A Brendel–Bormann model of a metal. Strengths are pure numbers, and the rest is in eV."""

    plasma_frequency: float
    free_strength: float  # of the free electrons
    free_damping: float
    # Each oscillator has a strength, a damping, a frequency and a Gaussian width.
    oscillators: list[tuple[float, float, float, float]]


# The fits of Rakić, Djurišić, Elazar and Majewski, Applied Optics 37, 5271 (1998).
METALS = {
    "aluminium": _MetalFit(14.98, 0.526, 0.047, [
        (0.213, 0.312, 0.163, 0.013), (0.060, 0.315, 1.561, 0.042), (0.182, 1.587, 1.827, 0.256),
        (0.014, 2.145, 4.495, 1.735)]),
    "silver": _MetalFit(9.01, 0.821, 0.049, [
        (0.050, 0.189, 2.025, 1.894), (0.133, 0.067, 5.185, 0.665), (0.051, 0.019, 4.343, 0.189),
        (0.467, 0.117, 9.809, 1.170), (4.000, 0.052, 18.56, 0.516)]),
    "gold": _MetalFit(9.03, 0.770, 0.050, [
        (0.054, 0.074, 0.218, 0.742), (0.050, 0.035, 2.885, 0.349), (0.312, 0.083, 4.069, 0.830),
        (0.719, 0.125, 6.137, 1.246), (1.648, 0.179, 27.97, 1.795)]),
    "copper": _MetalFit(10.83, 0.562, 0.030, [
        (0.076, 0.056, 0.416, 0.562), (0.081, 0.047, 2.849, 0.469), (0.324, 0.113, 4.819, 1.131),
        (0.726, 0.172, 8.136, 1.719)]),
}  # fmt: skip
# The shortest wavelength for which each fit holds, in nanometres.
SHORTEST = {"aluminium": 100, "silver": 248, "gold": 248, "copper": 207}

# A table may be used this far past its ends without a warning, because its entries are rounded:
# 633 nm stands for 632.8.
ANGLE_SLACK = 0.5  # degrees
WAVELENGTH_SLACK = 0.002  # as a share of the wavelength

# A checked table, sorted. A coating's rows are (angle, Rs, Rp) or (wavelength, angle, Rs, Rp), and
# those of an index are (wavelength, n, k). Angles are in degrees, and wavelengths in nanometres.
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
    surface : {"freeform", "asphere", "polynomial"}
        The kind of face. An asphere needs a round problem, and so a lens.
    order : int, optional
        The highest power: even and at most 16 for an asphere, and at most 20 for a polynomial.
        The defaults are 16 and 14.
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
            # The path gives way to the file's table, which may be a coating or an index.
            rules = {"coating": _checked_coating, "index": _checked_index}
            from_file = read_coating(self.coating, rules)
            checks.store(self, coating=None)
            checks.store(self, **from_file)

        checks.fields(
            self,
            "mirrors.",
            coating=_checked_coating,
            smallest_radius=checks.positive,
            index=_checked_index,
        )
        self._check_finish("mirrors.")
        checks.instance("mirrors.reading", self.reading or "", str)
        if not _table_of(self):
            checks.store(self, reading=None)

    @property
    def is_perfect(self) -> bool:
        """Whether nothing is said of the material, so that all light is taken to be reflected."""
        return self.coating is None and self.index is None and not self.roughness

    @property
    def is_even(self) -> bool:
        """Whether every ray loses the same share."""
        return self.even_share is not None and not self.roughness

    @property
    def even_share(self) -> float | None:
        """What a smooth face passes on, if that is the same for all rays."""
        if self.index is None and isinstance(self.coating, float | None):
            return self.coating or 1.0
        return None

    def passing(self, legs: Sequence[np.ndarray], wavelength: float | None) -> list[Any]:
        """The amplitudes s and p that each face passes on, of rays with these directions."""
        # A reflection changes the unit direction by a vector of length 2 cos(incidence).
        amplitudes = []
        for before, after in pairwise(legs):
            change = after - before
            cosine = np.sqrt(dot(change, change)) / 2
            amplitudes.append(self.amplitudes(cosine, wavelength))
        return amplitudes

    def amplitudes(self, cosine: np.ndarray, wavelength: float | None) -> tuple[Any, Any]:
        """r_s and r_p at these cosines of incidence. A perfect mirror has −1 and +1."""
        wavelength = wavelength or DEFAULT_WAVELENGTH
        if isinstance(self.coating, tuple):
            return _tabulated_amplitudes(_table_of(self), wavelength, cosine)
        if isinstance(self.coating, str):
            return _fresnel_amplitudes(permittivity(self.coating, wavelength), cosine)
        if self.index is not None:
            return _fresnel_amplitudes(_index_at(self.index, wavelength) ** 2, cosine)

        magnitude = 1 if self.coating is None else np.sqrt(self.coating)  # type: ignore[arg-type]
        r_p = np.full_like(cosine, magnitude)
        return -r_p, r_p


def _table_of(mirrors: Mirrors) -> Rows:
    """The table of the coating or of the index. It is empty if neither is a table."""
    given: Any = mirrors.coating or mirrors.index
    if isinstance(given, tuple) and isinstance(given[0], tuple):
        return given
    return ()


def _fresnel_amplitudes(epsilon: complex, cosine: np.ndarray) -> tuple[Any, Any]:
    """Fresnel's r_s and r_p, from air onto a material of relative permittivity `epsilon`."""
    n_cos_refracted = _upper_root(epsilon.real - 1 + cosine**2, epsilon.imag)
    r_s = (cosine - n_cos_refracted) / (cosine + n_cos_refracted)
    r_p = (epsilon * cosine - n_cos_refracted) / (epsilon * cosine + n_cos_refracted)
    return r_s, r_p


def _upper_root(real: np.ndarray, imaginary: float) -> np.ndarray:
    """The square root of real + i imaginary, for imaginary ≥ 0, far more quickly than np.sqrt."""
    larger = np.sqrt((np.sqrt(real**2 + imaginary**2) + abs(real)) / 2)
    smaller = imaginary / (2 * larger)
    return np.where(real < 0, smaller + 1j * larger, larger + 1j * smaller)


def _tabulated_amplitudes(rows: Rows, wavelength: float, cosine: np.ndarray) -> tuple[Any, Any]:
    """r_s and r_p from a table of Rs and Rp. It holds no phases, so a perfect mirror's are used."""
    angles, reflectance_s, reflectance_p = _columns_at(rows, wavelength)
    incidence = np.degrees(np.arccos(np.minimum(cosine, 1)))
    r_s = -np.sqrt(np.interp(incidence, angles, reflectance_s))
    r_p = np.sqrt(np.interp(incidence, angles, reflectance_p))
    return r_s, r_p


@lru_cache(maxsize=64)  # a maker's spectrum has thousands of rows
def _columns_at(rows: Rows, wavelength: float) -> np.ndarray:
    """A coating's angles, Rs and Rp at one wavelength, with the shape (3, angles).

    Each angle is interpolated by itself, since it may have wavelengths of its own.
    """
    table = np.array(rows)
    if table.shape[1] == 3:  # there is no column of wavelengths
        return table.T

    interpolated = []
    for angle in np.unique(table[:, 1]):
        wavelengths, *columns = table[table[:, 1] == angle].T
        interpolated.append([np.interp(wavelength, wavelengths, column) for column in columns])
    return np.transpose(interpolated)


@lru_cache(maxsize=64)
def _index_at(index: tuple[Any, ...], wavelength: float) -> complex:
    """The complex index n + ik, from one pair (n, k) or from a table against the wavelength."""
    if not isinstance(index[0], tuple):
        return complex(*index)
    wavelengths, n, k = np.transpose(index)
    return complex(np.interp(wavelength, wavelengths, n + 1j * k))


def incidence_findings(mirrors: Mirrors, incidence: np.ndarray) -> Findings:
    """A warning if a table does not reach these angles of incidence, in degrees."""
    if not isinstance(mirrors.coating, tuple):
        return ()
    angles = np.array(mirrors.coating)[:, -3]  # the column before Rs and Rp
    nearest = incidence.clip(angles.min(), angles.max())
    if abs(incidence - nearest).max() <= ANGLE_SLACK:
        return ()
    text = (
        f"the coating's table holds for {span(angles, '°')} only, but the light meets the mirrors "
        f"at {span(incidence.round(1), '°')}; the values at the nearest angle were used, so the "
        "efficiency and the pattern may be off"
    )
    return (Finding(Kind.INPUT, text),)


def wavelength_findings(mirrors: Mirrors, wavelength: float | None) -> Findings:
    """A warning if a table does not reach this wavelength, or needs one and has none."""
    spectra = _tabulated_wavelengths(mirrors)
    if not spectra:
        return ()

    if wavelength is None:
        all_wavelengths = np.concatenate(spectra)
        if np.ptp(all_wavelengths) == 0:
            return ()
        text = (
            f"the coating's table runs over {span(all_wavelengths, ' nm')}, but source.wavelength "
            f"is not given; the values nearest to {DEFAULT_WAVELENGTH:g} nm were used"
        )
        return (Finding(Kind.INPUT, text),)

    for known in spectra:
        nearest = np.clip(wavelength, known[0], known[-1])
        if abs(nearest / wavelength - 1) > WAVELENGTH_SLACK:
            text = (
                f"the coating's table holds for {span(known, ' nm')} only, but the source's "
                f"wavelength is {wavelength:g} nm; the values at the nearest wavelength were "
                "used, so the efficiency may be far off"
            )
            return (Finding(Kind.INPUT, text),)
    return ()


def _tabulated_wavelengths(mirrors: Mirrors) -> list[np.ndarray]:
    """The rising wavelengths of a table: one array for an index, or one for each angle."""
    table = np.array(_table_of(mirrors))
    if not table.size:
        return []
    if mirrors.index is not None:
        return [table[:, 0]]
    if table.shape[1] == 3:  # there is no column of wavelengths
        return []
    angles = table[:, 1]
    return [table[angles == angle, 0] for angle in np.unique(angles)]


def permittivity(metal: str, wavelength: float) -> complex:
    """The relative permittivity of one of the METALS, at a wavelength in nanometres.

    The Brendel–Bormann model adds a Drude term for the free electrons to Lorentz oscillators for
    the bound ones. Each oscillator's frequency has a Gaussian spread, and the average over that
    spread has a closed form in the Faddeeva function, `wofz`.
    """
    if wavelength < SHORTEST[metal]:
        raise InputError(
            f'mirrors.coating = "{metal}" is known only from {SHORTEST[metal]} nm on, but '
            f"source.wavelength is {wavelength:g}; give mirrors.index = [n, k] instead"
            + checks.micrometre_question(wavelength)
        )
    fit = METALS[metal]
    energy = NANOMETRE_VOLTS / wavelength  # of a photon, in eV

    strength, damping, frequency, width = np.transpose(fit.oscillators)
    damped_energy = np.sqrt(energy**2 + 1j * energy * damping)
    spread = math.sqrt(2) * width
    resonant = wofz((damped_energy - frequency) / spread)
    antiresonant = wofz((damped_energy + frequency) / spread)
    line_shapes = (resonant + antiresonant) / (2 * damped_energy * spread)
    bound = (1j * math.sqrt(math.pi) * strength) @ line_shapes

    free = fit.free_strength / (energy * (energy + 1j * fit.free_damping))
    return 1 + fit.plasma_frequency**2 * (bound - free)


def reflectance(
    mirrors: Mirrors | Lens, wavelength: float | None, polarization: float | None, *legs: np.ndarray
) -> np.ndarray:
    """The share of each ray's flux that all faces pass on, by Jones calculus.

    `legs` are the unit directions before and after each face, with the shape (..., 3). The result
    has the shape (...). The planes of incidence differ, so s and p light mix between the faces.
    That is why this carries the field, and not two powers.
    """
    if mirrors.even_share is not None:
        is_lost = np.isnan(sum(leg[..., 0] for leg in legs))
        return np.where(is_lost, np.nan, mirrors.even_share ** (len(legs) - 1))

    amplitudes = mirrors.passing(legs, wavelength)
    s_axes = [_s_axis(before, after) for before, after in pairwise(legs)]

    # From one face to the next, the s and p axes turn about the leg between them.
    turns = [
        (dot(before, after), dot(vector_product(before, leg), after))
        for (before, after), leg in zip(pairwise(s_axes), legs[1:-1], strict=True)
    ]

    def passed(incoming_s: Any, incoming_p: Any) -> np.ndarray:
        """The power that leaves the last face, for a field with these components on face 1."""
        r_s, r_p = amplitudes[0]
        field_s = r_s * incoming_s
        field_p = r_p * incoming_p
        for (r_s, r_p), (cos, sin) in zip(amplitudes[1:], turns, strict=True):
            turned_s = cos * field_s + sin * field_p
            turned_p = cos * field_p - sin * field_s
            field_s = r_s * turned_s
            field_p = r_p * turned_p
        return abs2(field_s) + abs2(field_p)

    if polarization is None:
        return (passed(1, 0) + passed(0, 1)) / 2
    electric = _electric_direction(legs[0], polarization)
    return passed(dot(electric, s_axes[0]), dot(electric, vector_product(s_axes[0], legs[0])))


def _s_axis(incoming: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
    """The unit normal of the plane of incidence, along which s light is polarised."""
    # At normal incidence there is no such plane, and any direction across the ray serves. A tiny
    # nudge picks one.
    nudge = np.array([1e-12, 2e-12, 0])
    return unit(vector_product(incoming, outgoing + nudge))


def _electric_direction(s: np.ndarray, polarization: float) -> np.ndarray:
    """The unit electric field of rays along s, from a linearly polarised source.

    The axial ray's field lies `polarization` degrees from e1 towards e2. For any other ray, that
    field is turned by the shortest rotation that takes e3 to s.
    """
    angle = math.radians(polarization)
    axial = np.array([math.cos(angle), math.sin(angle), 0])
    e3 = np.array([0, 0, 1])
    tilt = s @ axial / (1 + s[..., 2])
    return axial - tilt[..., None] * (s + e3)


def _checked_coating(key: str, value: Any) -> Any:
    """A metal's name, one reflectance, or a table."""
    if isinstance(value, str):
        name = value.lower().replace("aluminum", "aluminium")
        return checks.choice(key, name, tuple(METALS))
    if not isinstance(value, list | tuple | np.ndarray):
        return checks.number(key, value, low=checks.SMALLEST, high=1)

    angle = partial(checks.number, low=0, high=90)
    columns = {"an angle": angle, "Rs": checks.share, "Rp": checks.share}
    if len(value) and np.shape(value[0]) == (4,):
        columns = {"a wavelength": checks.positive} | columns
    rows = _checked_table(key, value, columns)
    if not any(rs or rp for *_, rs, rp in rows):
        raise InputError(f"{key} must reflect some light")
    return rows


def _checked_index(key: str, value: Any) -> Any:
    """A pair (n, k), or a table of them against the wavelength."""
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(np.array(value, object)) > 1:
        columns = {"a wavelength": checks.positive, "n": checks.length, "k": checks.length}
        index: Any = _checked_table(key, value, columns)
    else:
        index = checks.pair(key, value, checks.length)

    extinction = np.array(index)[..., -1]
    if not extinction.any():
        raise InputError(f"{key} must be [n, k] with k above 0, as in [1.0, 6.6]")
    return index


def _checked_table(key: str, value: Any, columns: dict[str, Any]) -> Rows:
    """Check each cell of a table, and sort its rows. `columns` maps each name to its check.

    The last two columns hold the values. Those before them say where the values hold, so no two
    rows may agree in all of them.
    """
    names = list(columns)
    if any(np.shape(row) != (len(names),) for row in value) or len(value) < 2:
        listed = f"{', '.join(names[:-1])} and {names[-1]}"
        raise InputError(f"{key} must have at least two rows, each of {listed}")

    rules = [partial(check, f"{name} of {key}") for name, check in columns.items()]
    rows = []
    for row in value:
        rows.append(tuple(rule(cell) for rule, cell in zip(rules, row, strict=True)))
    rows.sort()

    distinct_places = {row[:-2] for row in rows}
    if len(distinct_places) < len(rows):
        raise InputError(f"{key} lists {' with '.join(names[:-2])} twice; keep one of the rows")
    return tuple(rows)
