"""The base class of all sources. It is itself a source whose light diverges from the origin.

Face 1 catches the cone `half_angle`. problem/beams.py overrides what differs for a parallel beam.
"""

import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import (
    abs2,
    direction,
    dot,
    stereographic,
    to_pairs,
    unit,
    without_lost_rays,
)
from femreflector.geometry.outlines import Ellipse, Outline
from femreflector.geometry.statistics import quantile
from femreflector.left_out import is_left_out, left_out
from femreflector.problem.emitters import Emitted, Emitter
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.spectrum import (
    COLOURS,
    TAIL,
    checked_spectrum,
    colours_of,
    is_table,
    measured_spectrum,
)
from femreflector.problem.waist import check_is_point_source, narrowest_width
from femreflector.systems.mirror_equation import TwoMirrors
from femreflector.systems.mounts import RIGID, Mount, mount
from femreflector.systems.point_mirrors import PointMirrors

Angles = float | tuple[float, float]

MILLIMETRES = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3, "in": 25.4}
# The share of the flux that an aperture catches if the program chooses it. More would add dim
# wings, which curl the rim of face 2. A coherent beam needs them all the same, since a bright rim
# diffracts.
CAUGHT = 0.985
CAUGHT_IF_COHERENT = 0.997
# Degrees from the axis, which is 100 in x. A mesh that reaches further was drawn in lengths.
WIDEST_MESH = 178.85
OTHER_KIND = (
    "faces for a point cannot take a parallel beam as their source, nor the other way round"
)
MOST_SPREAD = 0.9  # a larger `spread` is likely to have been meant as a percentage


def chosen_aperture(size: np.ndarray) -> tuple[float, float]:
    """An aperture rounded to three digits, and marked as one that the program may change again."""
    return left_out(tuple(float(f"{side:.3g}") for side in size))


class SourceCut(NamedTuple):
    """A line through the middle of a source's light, for a plot."""

    places: np.ndarray  # along the line, in the unit of `Source.cut_labels`
    x: np.ndarray  # the ray at each place, as a complex number
    rim: float  # the place at which the aperture ends


@dataclass(frozen=True, kw_only=True)
class Source:
    """A source that is uniform, or has any given intensity. It shines along e3.

    Parameters
    ----------
    half_angle : float or (float, float)
        The cone that face 1 catches, in degrees. A pair lies along e1 and e2. A diode and a
        fibre can choose their own, which catches at least 98%.
    profile : callable, optional
        Takes unit vectors of shape (n, 3), and returns n fluxes per solid angle.
        `read_intensity` gives one from a file.
    floor : float
        Added to the intensity, as a share of its peak in the aperture.
    flux : float, optional
        Of the whole source. It puts the report in real units.
    flux_unit : {"W", "lm"}
    emitter_size, emitter_radius, astigmatism : optional
        As for `Emitter`, in the problem's units. Without them the source is a point.
    wavelength : float, optional
        In nanometres.
    spectrum : (float, float), PathLike or array_like, optional
        The shortest and the longest wavelength of a broad source, with even light between them;
        the path of a measured spectrum; or rows of the wavelength and the power per nanometre.
    coherent : bool, optional
        True makes its light one wave, and False makes it rays. By default, a diode or a
        single-mode fibre with a wavelength is as many waves as its emitter's size needs.
    polarization : float, optional
        Linear, in degrees from e1 towards e2. Without it the light is unpolarised.
    housing_radius : float, optional
        Of a sphere round the source that the light must not pass through again.
    spread : float, optional
        The share by which the width of a diode, a fibre or a beam may differ either way. The
        verdict then holds for all such sources.
    """

    half_angle: Angles | None = None
    profile: Callable[[np.ndarray], np.ndarray] | None = None
    floor: float = 0.0
    flux: float | None = None
    flux_unit: str = "W"
    emitter_size: float | tuple[float, float] | None = None
    emitter_radius: float | None = None
    astigmatism: float = 0.0
    wavelength: float | None = None
    coherent: bool | None = None
    polarization: float | None = None
    housing_radius: float | None = None
    spread: float | None = None
    spectrum: Any = None
    # The units of the problem that this source is part of. Only `in_units` sets them.
    _units: str | None = field(default=None, init=False, repr=False, compare=False)

    # The half-angle must be less than this, in degrees.
    widest: ClassVar[float] = 180.0
    # Whether the intensity is a formula without edges, which the solver can judge by few samples.
    is_smooth: ClassVar[bool] = False
    # The equation of two mirrors for this kind of light.
    between_mirrors: ClassVar[type[TwoMirrors]] = PointMirrors
    # The least budget for pointing and divergence, in radians. A lamp's is looser than a laser's.
    steadiness: ClassVar[float] = 5e-3
    # Partly coherent light may take at least so many waves, however large the faces are.
    fewest_waves: ClassVar[int] = 9
    # The field that states the aperture.
    aperture_key: ClassVar[str] = "half_angle"
    # `displaced` applies the first three errors. The last three turn the source about its axes.
    mount: ClassVar[Mount] = mount("source", (), RIGID, compensator="source", shift="xyz")

    def __repr__(self) -> str:
        stated = []
        for key in fields(self):
            if key.repr and getattr(self, key.name) != key.default:
                stated.append(f"{key.name}={_short_repr(getattr(self, key.name))}")
        return f"{type(self).__name__}({', '.join(stated)})"

    def __post_init__(self) -> None:
        self._check_keys()
        if self.half_angle is None:
            checks.store(self, half_angle=self._natural_half_angle())
        if not is_left_out(self.half_angle):
            angle = partial(checks.positive, below=self.widest)
            angles = partial(checks.pair, check=angle, single=True)
            checks.fields(self, "source.", half_angle=angles)
        if self.half_angle is not None:
            checks.number("source.half_angle", np.min(self.half_angle), low=1e-4, high=self.widest)

    def _check_keys(self) -> None:
        checks.fields(
            self,
            "source.",
            floor=checks.share,
            flux=checks.positive,
            emitter_size=partial(checks.pair, check=checks.length, single=True),
            emitter_radius=checks.length,
            astigmatism=checks.number,
            wavelength=checks.wavelength,
            spectrum=checked_spectrum,
            coherent=checks.boolean,
            polarization=partial(checks.number, low=-360, high=360),
            housing_radius=checks.length,
            spread=partial(checks.number, low=0, high=MOST_SPREAD),
        )
        has_a_width = type(self).widened is not Source.widened
        if self.spread is not None and not has_a_width:
            raise InputError(
                "source.spread needs a source with a width: a diode, a fibre or a beam; remove it"
            )
        flux_unit = checks.choice("source.flux_unit", self.flux_unit, ("w", "lm"))
        checks.store(self, flux_unit=flux_unit.replace("w", "W"))

        if self.profile is not None and not callable(self.profile):
            raise InputError(
                f"source.profile is {self.profile!r}, but must be a function of the direction; "
                "or use Lambertian or LaserDiode"
            )
        if self.emitter_size is not None and self.emitter_radius is not None:
            raise InputError("source.emitter_size is given with source.emitter_radius; keep one")
        if isinstance(self.profile, MeasuredRays) and (self.emitter or self.coherent):
            raise InputError(
                "source.path is a ray file, which tells where the light starts; "
                "leave out emitter_size, emitter_radius, astigmatism and coherent"
            )
        if self.coherent and self.spectrum:
            raise InputError("source.spectrum is for a broad source, which cannot be coherent")
        if self.coherent and self.wavelength is None:
            raise InputError("source.coherent needs source.wavelength, in nanometres")

    def _natural_half_angle(self) -> Angles | None:
        """The half-angle to use if none is stated. Only a source with a width has one."""
        raise InputError("source.half_angle is missing; add a line such as half_angle = 30")

    def in_units(self, units: str) -> "Source":
        """This source in a problem whose lengths are in `units`."""
        if self._units == units or not self._depends_on_units:
            return self
        placed = replace(self)
        checks.store(placed, _units=units)
        return placed

    @property
    def _depends_on_units(self) -> bool:
        """Whether it has to compare a length with a wavelength, or with a file's millimetres."""
        return isinstance(self.profile, MeasuredRays)

    def _changed(self, **keys: Any) -> Self:
        """A copy with these fields changed. Unlike `dataclasses.replace`, it keeps the units."""
        changed = replace(self, **keys)
        checks.store(changed, _units=self._units)
        return changed

    @property
    def colours(self) -> tuple[tuple[float | None, ...], tuple[float, ...]]:
        """Its wavelengths in nanometres, and their shares of the flux.

        Stated ones come before a ray file's own. With neither, the one entry is None.
        """
        if is_table(self.spectrum):
            return _as_colours(measured_spectrum(self.spectrum), self._flux_unit)
        if self.spectrum:
            # These are the middles of equal bands, which carry equal shares.
            middles = np.linspace(min(self.spectrum), max(self.spectrum), 2 * COLOURS + 1)[1::2]
            return tuple(middles.tolist()), (1 / COLOURS,) * COLOURS

        profile = self.profile
        if self.wavelength or not isinstance(profile, MeasuredRays) or profile.spectrum is None:
            return (self.wavelength,), (1.0,)
        return _as_colours(profile.spectrum, self._flux_unit)

    @property
    def _flux_unit(self) -> str | None:
        """The unit of the stated flux, or else that of the profile's file."""
        if self.flux is None and isinstance(self.profile, Photometry):
            return self.profile.unit
        return self.flux_unit

    @property
    def band(self) -> tuple[float, ...]:
        """The two ends of the spectrum, without its faint tails; or the one wavelength, or none."""
        if is_table(self.spectrum):
            wavelengths, shares = measured_spectrum(self.spectrum)
            return tuple(quantile(wavelengths, shares, [TAIL / 2, 1 - TAIL / 2]).tolist())
        known = sorted(wavelength for wavelength in self.spectrum or self.colours[0] if wavelength)
        return tuple(known) if len(known) < 2 else (known[0], known[-1])

    @property
    def mean_wavelength(self) -> float | None:
        """The stated wavelength, or else the mean of the colours. A lens is designed for it."""
        if self.wavelength:
            return self.wavelength
        wavelengths, shares = self.colours
        if None in wavelengths:
            return None
        return float(np.array(wavelengths) @ shares)

    def catching(self, share: float) -> "Source":
        """This source with an aperture that catches this share, if the program may choose one."""
        return self

    def with_scaled_aperture(self, scale: float) -> "Source":
        """This source with an aperture that is `scale` times as wide, and counts as chosen."""
        if scale == 1:
            return self
        sizes = scale * np.array(getattr(self, self.aperture_key))
        if self.half_angle is not None:
            sizes = np.minimum(sizes, 0.99 * self.widest)
        return self._changed(**{self.aperture_key: chosen_aperture(sizes)})

    @property
    def stated_aperture(self) -> str:
        """The line of a problem file that would state the aperture."""
        along_e1, along_e2 = getattr(self, self.aperture_key)
        return f"{self.aperture_key} = [{along_e1:g}, {along_e2:g}]"

    def widened(self, factor: float) -> "Source | None":
        """A copy with the width times `factor` and the same aperture. None if it has no width."""
        return None

    def check_distance(self, distance: float, units: str) -> None:
        """Refuse a coherent source that does not look like a point from a face 1 this far away."""
        if not self.is_coherent:
            return
        width = self._narrowest_width
        if width is not None:
            check_is_point_source(width, in_length(self.wavelength, units), distance, units)

    @property
    def _narrowest_width(self) -> float | None:
        """The least 1/e² half-width at unit distance. None if the light fills any aperture."""
        return None if self.profile is None else narrowest_width(self.domain, self.density)

    @property
    def emitter(self) -> Emitter | None:
        """The stated size and astigmatism, or None for a point."""
        emitter = Emitter(
            radius=self.emitter_radius, size=self.emitter_size, astigmatism=self.astigmatism
        )
        return emitter if emitter.half_diagonal or emitter.astigmatism else None

    def emitting_from(self, emitter: Emitter) -> "Source":
        """A source with the same far field as this one, but with another emitter."""
        # A point gets the radius 0 and not None, since a multimode fibre must state its core.
        radius = None if emitter.size else (emitter.radius or 0)
        return self._changed(
            emitter_size=emitter.size, emitter_radius=radius, astigmatism=emitter.astigmatism
        )

    @property
    def is_coherent(self) -> bool:
        """Whether its light is treated as one wave, or as a sum of a few."""
        return bool(self.coherent)

    @property
    def slow_axis(self) -> int:
        """0 for e1, or 1 for e2: the axis along which astigmatism acts."""
        return 1

    @property
    def whole(self) -> float | None:
        """The integral of `intensity` over the sphere, with no floor; None if it is not known."""
        if isinstance(self.profile, Photometry):
            return self.profile.flux
        return 4 * np.pi if self.profile is None else None

    @property
    def aperture(self) -> Ellipse:
        """The source domain X, in stereographic coordinates."""
        return self.domain

    @cached_property
    def domain(self) -> Ellipse:
        """The aperture as an outline in x: the source domain X."""
        if self.half_angle is None:
            raise InputError("a single-mode fibre has its aperture only as part of a Problem")
        return cone_outline(self.half_angle)

    @staticmethod
    def extent(outline: Outline) -> np.ndarray:
        """The value of `aperture_key` that reaches as far as an outline in x, along e1 and e2."""
        reach = abs(to_pairs(outline.box)).max(axis=0)
        return np.degrees(2 * np.arctan(reach))

    @classmethod
    def check_aperture(cls, outline: Outline) -> None:
        """Refuse the outline of a user's mesh if it reaches further than this source shines."""
        end = min(cls.widest, WIDEST_MESH)
        reach = abs(outline.boundary(64)).max()
        widest = 2 * np.degrees(np.arctan(reach))
        if widest >= end:
            raise InputError(
                f"solver.mesh reaches {widest:.4g}° from the axis, but this source ends at "
                f"{end:g}°; its points are in x, where tan(angle/2) is the radius"
            )

    def intensity(self, s: np.ndarray) -> np.ndarray:
        """Flux per solid angle, up to a factor, for unit vectors along the last axis."""
        if self.profile is None:
            return np.ones(s.shape[:-1])
        values = checks.profile_values("source.profile", self.profile, s)
        if self.floor:
            return values + self.floor * self._peak
        return values

    def density(self, x: np.ndarray) -> np.ndarray:
        """Flux per stereographic area at the complex points x, up to the same factor."""
        return self.intensity(direction(x)) * 4 / (1 + abs2(x)) ** 2

    def emit(self, emitter: Emitter, u: np.ndarray, points: np.ndarray) -> Emitted:
        """Rays from places on the emitter to `points`, of shape (n, 3).

        Each column of u, of shape (2, n), lies in the unit square and picks one ray's place.
        """
        origins = np.zeros_like(points) + emitter.offset
        if emitter.radius:
            radius = emitter.radius * np.sqrt(u[0])
            angle = 2 * np.pi * u[1]
            origins[:, 0] += radius * np.cos(angle)
            origins[:, 1] += radius * np.sin(angle)
        elif emitter.size is not None:
            origins[:, :2] += (u.T - 0.5) * emitter.size

        # An astigmatic wave has the phase y² / (2 depth) on the emitter, with y along the slow
        # axis. So a ray whose direction has the component s along that axis starts at depth × s.
        # The direction depends on the start in turn, so a fixed-point iteration finds both.
        depth = emitter.astigmatism
        slow = self.slow_axis
        if depth:
            middle = origins[:, slow].copy()
            for _ in range(3):
                distance = np.sqrt(dot(points - origins, points - origins))
                origins[:, slow] = middle + depth * (points[:, slow] - middle) / (distance + depth)

        s = unit(points - origins)
        lengths = dot(points - origins, s)
        slow_squared = s[:, slow] ** 2
        initial_path = depth * slow_squared / 2
        intensity = self.intensity(without_lost_rays(s))
        area_per_steradian = lengths * (lengths + depth * (1 - slow_squared))
        return Emitted(origins, s, lengths, initial_path, intensity / area_per_steradian)

    def waves(self, points: np.ndarray, units: str, most: int) -> list[Emitted]:
        """At most `most` mutually incoherent waves, whose irradiances add up to the source's."""
        centre = Emitter(astigmatism=self.astigmatism)
        return [self.emit(centre, np.zeros((2, len(points))), points)]

    def extra_path(self, s: np.ndarray) -> np.ndarray:
        """What astigmatism adds to the optical path from the origin, in the directions s."""
        if isinstance(self.profile, MeasuredRays):
            depths = self.profile.shape.depths / MILLIMETRES[self._units or "mm"]
            return -np.sum(s[..., :2] @ depths * s[..., :2], axis=-1) / 2
        return -self.astigmatism * s[..., self.slow_axis] ** 2 / 2

    def filtered(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Source":
        """An ideal source whose brightness is `change(x, b)`, where b is this one's brightness.

        It keeps its colour, on which the index of a lens depends.
        """
        profile = partial(_filtered, self, change)
        return Source(half_angle=self.half_angle, profile=profile, wavelength=self.mean_wavelength)

    def brightness(self, x: np.ndarray) -> np.ndarray:
        """The `intensity` along the rays with the complex coordinates x."""
        return self.intensity(direction(x))

    def displaced(self, emitter: Emitter, errors: np.ndarray) -> Emitter:
        """The emitter with these errors, which are the first three of the source's `mount`."""
        return replace(emitter, offset=tuple(np.add(emitter.offset, errors)))

    def cut(self, k: int, reach: float) -> SourceCut:
        """A line along e1 if k is 0, or along e2 if it is 1.

        It runs out to `reach` times the larger half-angle, or to the rim if `reach` is 0.
        """
        half_angles = self.extent(self.domain)
        rim = half_angles[k]
        end = min(reach * half_angles.max(), self.widest - 0.5) if reach else rim
        angles = np.linspace(-end, end, 361)
        axis = 1j if k else 1 + 0j
        return SourceCut(angles, np.tan(np.radians(angles) / 2) * axis, rim)

    def cut_labels(self, units: str) -> tuple[str, str]:
        return "angle from e3 (degrees)", "relative intensity"

    @cached_property
    def _peak(self) -> float:
        """The profile's largest value in the aperture."""
        assert self.profile is not None
        s = direction(self.domain.quadrature(128)[0])
        return float(checks.profile_values("source.profile", self.profile, s).max())


@dataclass(frozen=True, kw_only=True, repr=False)
class Lambertian(Source):
    """A flat emitter, such as a bare LED: the intensity is cos(angle from e3) + floor.

    It takes the parameters of `Source`, except `profile`.
    """

    profile: None = field(default=None, init=False, repr=False)
    widest: ClassVar[float] = 90.0
    is_smooth: ClassVar[bool] = True

    @property
    def whole(self) -> float:
        return np.pi

    def intensity(self, s: np.ndarray) -> np.ndarray:
        return np.maximum(s[..., 2], 0) + self.floor


def _as_colours(
    spectrum: np.ndarray, flux_unit: str | None
) -> tuple[tuple[float, ...], tuple[float, ...]]:
    wavelengths, shares = colours_of(spectrum, flux_unit).tolist()
    return tuple(wavelengths), tuple(shares)


def in_length(nanometres: float | None, units: str) -> float:
    """A wavelength in a problem's units, or 0 if there is none."""
    return 1e-6 * (nanometres or 0) / MILLIMETRES[units]


def least_catching(
    flux: float,
    density: Callable,
    sizes: np.ndarray,
    outline_of: Callable[[tuple[float, float]], Outline],
) -> tuple[float, float] | None:
    """The first of the growing apertures `sizes` that, once rounded, catches `flux`, or None."""
    for size in sizes:
        aperture = chosen_aperture(size)
        x, areas = outline_of(aperture).quadrature(64)
        if areas @ density(x) >= flux:
            return aperture
    return None


def cone_outline(half_angle: Angles) -> Ellipse:
    """A cone with these half-angles in degrees, in stereographic coordinates."""
    angles = np.radians(np.broadcast_to(half_angle, 2))
    return Ellipse(tuple(np.tan(angles / 2)))


def _short_repr(value: Any) -> str:
    return reprlib.repr(value) if is_table(value) else repr(value)


def _filtered(source: Source, change: Callable, s: np.ndarray) -> np.ndarray:
    return change(stereographic(s), source.intensity(s))
