"""Sources. Each shines along e3, and mirror 1 catches the cone `half_angle`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.legendre import leggauss

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.coordinates import abs2, direction, dot, stereographic, to_pairs, unit
from femreflector.geometry.outlines import Ellipse, Outline
from femreflector.problem.coherence import WIDEST, disc_rule, product_rule
from femreflector.problem.emitters import Emitted, Emitter
from femreflector.problem.measured_rays import MeasuredRays
from femreflector.problem.photometry import Photometry
from femreflector.problem.spectrum import COLOURS, colours_of
from femreflector.problem.waist import check_point, narrowest_width
from femreflector.systems.mirrors import TwoMirrors
from femreflector.systems.mounts import RIGID, Mount, mount
from femreflector.systems.point_mirrors import PointMirrors

Angles = float | tuple[float, float]

MILLIMETRES = {"mm": 1.0, "um": 1e-3, "cm": 10.0, "m": 1e3, "in": 25.4}
# What an aperture that the program chooses catches. More would add dim wings, which curl the rim
# of mirror 2. A coherent beam needs them all the same, since a bright rim diffracts.
CAUGHT, CAUGHT_IF_COHERENT = 0.985, 0.997
WIDEST_MESH = 178.85  # degrees, or 100 in x: a mesh that reaches further was drawn in lengths
OTHER_KIND = (
    "faces for a point cannot take a parallel beam as their source, nor the other way round"
)
MOST_SPREAD = 0.9  # a larger one is likely to be a percentage
WIDEST_MODE = 500  # wavelengths; a larger mode field is a slip in its unit


class Chosen(tuple):
    """An aperture that was left out. It is the plain pair in every way, but may be changed."""


@dataclass(frozen=True, kw_only=True)
class Source:
    """A source that is uniform, or has any given intensity. It shines along e3.

    Parameters
    ----------
    half_angle : float or (float, float)
        The cone that mirror 1 catches, in degrees. A pair lies along e1 and e2. A diode and a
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
    spectrum : (float, float), optional
        The shortest and the longest wavelength of a broad source, with even light between them.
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
    spectrum: tuple[float, float] | None = None
    _units: str | None = field(default=None, repr=False)

    widest: ClassVar[float] = 180.0
    between_mirrors: ClassVar[type[TwoMirrors]] = PointMirrors
    # Radians of pointing and of divergence that suit its uses: a lamp's beam is not a laser's.
    steadiness: ClassVar[float] = 5e-3
    aperture_key: ClassVar[str] = "half_angle"
    # `displaced` applies the first three errors, and the last three turn it about its axes.
    mount: ClassVar[Mount] = mount("source", (), RIGID, "source", shift="xyz")

    def __repr__(self) -> str:
        given = [f for f in fields(self) if f.repr and getattr(self, f.name) != f.default]
        values = ", ".join(f"{each.name}={getattr(self, each.name)!r}" for each in given)
        return f"{type(self).__name__}({values})"

    def __post_init__(self) -> None:
        self._check_keys()
        if self.half_angle is None:
            checks.store(self, half_angle=self._natural_half_angle())
        if not isinstance(self.half_angle, Chosen):
            below = partial(checks.positive, below=self.widest)
            pair = partial(checks.pair, check=below, single=True)
            checks.fields(self, "source.", half_angle=pair)
        if self.half_angle is not None:
            checks.number("source.half_angle", np.min(self.half_angle), 1e-4, self.widest)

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
            spectrum=partial(checks.pair, check=checks.wavelength),
            coherent=checks.boolean,
            polarization=partial(checks.number, low=-360, high=360),
            housing_radius=checks.length,
            spread=partial(checks.number, low=0, high=MOST_SPREAD),
        )
        if self.spread is not None and type(self).widened is Source.widened:
            raise InputError(
                "source.spread needs a source with a width: a diode, a fibre or a beam; remove it"
            )
        unit = checks.choice("source.flux_unit", self.flux_unit, ("w", "lm"))
        checks.store(self, flux_unit=unit.replace("w", "W"))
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
        raise InputError("source.half_angle is missing; add a line such as half_angle = 30")

    def in_units(self, units: str) -> "Source":
        """This source in a problem whose lengths are in `units`."""
        measured = isinstance(self.profile, MeasuredRays)
        return replace(self, _units=units) if measured and self._units != units else self

    @property
    def colours(self) -> tuple[tuple[float | None, ...], tuple[float, ...]]:
        """Its wavelengths in nanometres, and their shares of the flux.

        Stated ones come before a ray file's own. With neither, the one entry is None.
        """
        profile = self.profile
        if self.spectrum:
            middles = np.linspace(min(self.spectrum), max(self.spectrum), 2 * COLOURS + 1)[1::2]
            return tuple(middles.tolist()), (1 / COLOURS,) * COLOURS
        if self.wavelength or not isinstance(profile, MeasuredRays) or profile.spectrum is None:
            return (self.wavelength,), (1.0,)
        unit = profile.unit if self.flux is None else self.flux_unit
        wavelengths, shares = colours_of(profile.spectrum, unit).tolist()
        return tuple(wavelengths), tuple(shares)

    @property
    def mean_wavelength(self) -> float | None:
        """The stated one, or else that of its colours. A lens is designed for it."""
        wavelengths, shares = self.colours
        mean = None if None in wavelengths else float(np.array(wavelengths) @ shares)
        return self.wavelength or mean

    def catching(self, share: float) -> "Source":
        """The same with an aperture that catches this share, if the program may choose one."""
        return self

    def widened(self, factor: float) -> "Source | None":
        """The same with its stated width times this, and the same aperture. None if it has none."""
        return None

    def check_distance(self, distance: float, units: str) -> None:
        """Refuse a coherent source that is no point to a face 1 that far away."""
        if self.is_coherent and self.wavelength and (width := self._narrowest) is not None:
            check_point(width, 1e-6 * self.wavelength / MILLIMETRES[units], distance, units)

    @property
    def _narrowest(self) -> float | None:
        """The least 1/e² half-width at unit distance. None if the light fills any aperture."""
        return None if self.profile is None else narrowest_width(self.domain, self.density)

    @property
    def emitter(self) -> Emitter | None:
        """The stated size and astigmatism, or None for a point."""
        found = Emitter(
            radius=self.emitter_radius, size=self.emitter_size, astigmatism=self.astigmatism
        )
        return found if found.half_diagonal or found.astigmatism else None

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
        """X, in the chart of its rays."""
        if self.half_angle is None:
            raise InputError("a single-mode fibre has its aperture only as part of a Problem")
        return _cone(self.half_angle)

    @staticmethod
    def extent(outline: Outline) -> np.ndarray:
        """The value of `aperture_key` that reaches as far as an outline in x, along e1 and e2."""
        return np.degrees(2 * np.arctan(abs(to_pairs(outline.box)).max(axis=0)))

    @classmethod
    def check_aperture(cls, outline: Outline) -> None:
        """That of a user's mesh."""
        end = min(cls.widest, WIDEST_MESH)
        if (widest := 2 * np.degrees(np.arctan(abs(outline.boundary(64)).max()))) >= end:
            raise InputError(
                f"solver.mesh reaches {widest:.4g}° from the axis, but this source ends at "
                f"{end:g}°; its points are in x, where tan(angle/2) is the radius"
            )

    def intensity(self, s: np.ndarray) -> np.ndarray:
        """Flux per solid angle, up to a factor, for unit vectors along the last axis."""
        if self.profile is None:
            return np.ones(s.shape[:-1])
        values = checks.profile_values("source.profile", self.profile, s)
        return values + self.floor * self._peak if self.floor else values

    def density(self, x: np.ndarray) -> np.ndarray:
        """Flux per stereographic area at the complex points x, up to the same factor."""
        return self.intensity(direction(x)) * 4 / (1 + abs2(x)) ** 2

    def emit(self, emitter: Emitter, u: np.ndarray, points: np.ndarray) -> Emitted:
        """Rays to `points`, from the places on the emitter that u, in the unit square, picks."""
        origins = np.zeros_like(points) + emitter.offset
        if emitter.radius:
            r, angle = emitter.radius * np.sqrt(u[0]), 2 * np.pi * u[1]
            origins[:, 0] += r * np.cos(angle)
            origins[:, 1] += r * np.sin(angle)
        elif emitter.size is not None:
            origins[:, :2] += (u.T - 0.5) * emitter.size

        # An astigmatic wave has the phase y² / (2 depth) on the emitter, with y along the slow
        # axis. So a ray whose direction has the component s along that axis starts at depth × s.
        depth, slow = emitter.astigmatism, self.slow_axis
        middle = origins[:, slow].copy()
        for _ in range(3 if depth else 0):
            r = np.sqrt(dot(points - origins, points - origins))
            origins[:, slow] = middle + depth * (points[:, slow] - middle) / (r + depth)
        s = unit(points - origins)
        lengths, s2 = dot(points - origins, s), s[:, slow] ** 2
        intensity = self.intensity(np.where(np.isfinite(s), s, [0, 0, 1]))
        spread = lengths * (lengths + depth * (1 - s2))  # the wavefront's area for a steradian
        return Emitted(origins, s, lengths, depth * s2 / 2, intensity / spread)

    def waves(self, points: np.ndarray, units: str, most: int) -> list[Emitted]:
        """At most so many waves that do not interfere, and whose irradiances add up to its own."""
        centre = Emitter(astigmatism=self.astigmatism)
        return [self.emit(centre, np.zeros((2, len(points))), points)]

    def extra_path(self, s: np.ndarray) -> np.ndarray:
        """What astigmatism adds to the optical path from the origin, in the directions s."""
        if isinstance(self.profile, MeasuredRays):
            depths = self.profile.shape.depths / MILLIMETRES[self._units or "mm"]
            return -np.sum(s[..., :2] @ depths * s[..., :2], axis=-1) / 2
        return -self.astigmatism * s[..., self.slow_axis] ** 2 / 2

    def filtered(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> "Source":
        """An ideal source whose brightness is `change(x, this one's)`."""
        return Source(half_angle=self.half_angle, profile=partial(_filtered, self, change))

    def brightness(self, x: np.ndarray) -> np.ndarray:
        """`intensity` along the rays x."""
        return self.intensity(direction(x))

    def displaced(self, emitter: Emitter, errors: np.ndarray) -> Emitter:
        """The emitter with these errors, the first three of its `mount`."""
        return replace(emitter, offset=tuple(np.add(emitter.offset, errors)))

    def cut(self, k: int, reach: float) -> tuple[np.ndarray, np.ndarray, float]:
        """A line along e1 or e2, to so many apertures or else to the rim: places, x and the rim."""
        cone = self.extent(self.domain)
        end = min(reach * cone.max(), self.widest - 0.5) if reach else cone[k]
        angles = np.linspace(-end, end, 361)
        return angles, np.tan(np.radians(angles) / 2) * 1j**k, cone[k]

    def cut_labels(self, units: str) -> tuple[str, str]:
        return "angle from e3 (degrees)", "relative intensity"

    @cached_property
    def _peak(self) -> float:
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

    @property
    def whole(self) -> float:
        return np.pi

    def intensity(self, s: np.ndarray) -> np.ndarray:
        return np.maximum(s[..., 2], 0) + self.floor


@dataclass(frozen=True, kw_only=True, repr=False)
class _Beam(Source):
    """An elliptical Gaussian on a screen, whose aperture can follow from its width."""

    steadiness: ClassVar[float] = 1e-3
    profile: None = field(default=None, init=False, repr=False)
    _units: str | None = field(default=None, repr=False, compare=False)
    widest: ClassVar[float] = 90.0

    def in_units(self, units: str) -> "_Beam":
        return self if self._units == units or not self.emitter else replace(self, _units=units)

    @property
    def is_coherent(self) -> bool:
        return self._is_laser and (self.coherent or self._extents.max() <= WIDEST)

    @property
    def _is_laser(self) -> bool:
        """Whether it is coherent, if its emitter is small enough."""
        if self.coherent is not None or self.spectrum:
            return bool(self.coherent)
        return self.wavelength is not None

    @property
    def _extents(self) -> np.ndarray:
        """Of the emitter along e1 and e2, as problem/coherence.py measures them."""
        if self.emitter is None or self.half_angle is None or self.wavelength is None:
            return np.zeros(2)
        sides = np.broadcast_to(self.emitter_size or 2 * (self.emitter_radius or 0), 2)
        waves = sides * MILLIMETRES[self._units or "mm"] / (1e-6 * self.wavelength)
        return np.pi * waves * np.sin(np.radians(self.half_angle))

    def waves(self, points: np.ndarray, units: str, most: int) -> list[Emitted]:
        """One from each of a few points of the emitter."""
        if self.emitter is None or self.coherent or not self.is_coherent:
            return super().waves(points, units, most)
        if self.emitter_radius:
            places, shares = disc_rule(self._extents.max(), most)
        else:
            places, shares = product_rule(leggauss, self._extents, most)
            places = (places + 1) / 2
        each = (np.broadcast_to(u[:, None], (2, len(points))) for u in places)
        found = zip((self.emit(self.emitter, u, points) for u in each), shares, strict=True)
        return [replace(wave, irradiance=share * wave.irradiance) for wave, share in found]

    @property
    def waist(self) -> np.ndarray:
        """The 1/e² half-widths on a screen at unit distance."""
        raise NotImplementedError

    @property
    def slow_axis(self) -> int:
        return int(self.waist[0] >= self.waist[1])

    @property
    def whole(self) -> float:
        return float(np.pi / 2 * self.waist.prod())

    def intensity(self, s: np.ndarray) -> np.ndarray:
        s3 = np.maximum(s[..., 2], 1e-12)
        spread = ((s[..., 0] / self.waist[0]) ** 2 + (s[..., 1] / self.waist[1]) ** 2) / (s3 * s3)
        return (np.exp(-2 * spread) + self.floor) / (s3 * s3 * s3)

    @property
    def _narrowest(self) -> float:
        return float(self.waist.min())

    def catching(self, share: float) -> Source:
        if not isinstance(self.half_angle, Chosen):
            return self
        return replace(self, half_angle=self._half_angle_catching(share) or self.half_angle)

    def _natural_half_angle(self) -> Angles | None:
        if found := self._half_angle_catching(CAUGHT_IF_COHERENT if self._is_laser else CAUGHT):
            return found
        raise InputError("source.half_angle must be given, since this beam fills a half-space")

    def _half_angle_catching(self, share: float) -> Angles | None:
        """The least multiple of the beam's widths, in steps of 2%, that catches the share."""
        for multiple in 1.02 ** np.arange(200):
            angles = [float(f"{a:.3g}") for a in np.degrees(np.arctan(multiple * self.waist))]
            if max(angles) >= self.widest:
                break
            x, weights = _cone((angles[0], angles[1])).quadrature(32)
            if weights @ replace(self, half_angle=1, floor=0).density(x) >= share * self.whole:
                return Chosen(angles)
        return None


@dataclass(frozen=True, kw_only=True, repr=False)
class LaserDiode(_Beam):
    """A laser diode, or any elliptical Gaussian beam from a focus.

    It takes the parameters of `Source`, except `profile`, and exactly one of these.

    Parameters
    ----------
    divergence : float or (float, float)
        The full 1/e² angles θ along e1 and e2, in degrees, of a Gaussian on a screen. With p =
        s/s3, the intensity is (exp[−2 Σ (pᵢ / tan(θᵢ/2))²] + floor) / s3³.
    fwhm : float or (float, float)
        A data sheet's full angles F at half of the peak. The intensity is 16^−Σ (atan pᵢ / Fᵢ)²
        + floor.
    """

    divergence: Angles | None = None
    fwhm: Angles | None = None

    def _check_keys(self) -> None:
        super()._check_keys()
        if (self.divergence is None) == (self.fwhm is None):
            raise InputError(
                "give exactly one of source.divergence and source.fwhm for a diode, "
                "such as divergence = [45, 13]"
            )
        angles = partial(checks.pair, check=partial(checks.positive, below=180), single=True)
        checks.fields(self, "source.", divergence=angles, fwhm=angles)

    def widened(self, factor: float) -> Source:
        key = "divergence" if self.fwhm is None else "fwhm"
        angles: Any = {key: tuple(np.minimum(np.multiply(getattr(self, key), factor), 179))}
        return replace(self, **angles)

    @cached_property
    def waist(self) -> np.ndarray:
        """The 1/e² half-widths on a screen at unit distance."""
        if self.divergence is not None:
            return np.tan(np.radians(self.divergence) / 2)
        return np.tan(np.radians(np.minimum(np.array(self.fwhm) * np.sqrt(2 / np.log(16)), 89)))

    @cached_property
    def whole(self) -> float:
        if self.fwhm is None:
            return super().whole
        # Past three full widths there is no light.
        (t, weights), reach = leggauss(96), np.radians(np.minimum(np.multiply(self.fwhm, 3), 90))
        p1, p2 = np.tan(reach[0] * t)[:, None], np.tan(reach[1] * t)
        s = unit(np.stack(np.broadcast_arrays(p1, p2, 1.0), axis=-1))
        solid_angle = s[..., 2] ** 3 * (1 + p1 * p1) * (1 + p2 * p2) * reach.prod()
        return float(weights @ (self._data_sheet(s) * solid_angle) @ weights)

    def intensity(self, s: np.ndarray) -> np.ndarray:
        return super().intensity(s) if self.fwhm is None else self._data_sheet(s) + self.floor

    def _data_sheet(self, s: np.ndarray) -> np.ndarray:
        angles = np.degrees(np.arctan2(s[..., :2], s[..., 2:])) / np.asarray(self.fwhm)
        return np.exp(-np.log(16) * dot(angles, angles))


@dataclass(frozen=True, kw_only=True, repr=False)
class Fibre(_Beam):
    """The tip of a fibre. All of `flux` leaves in its beam.

    It takes the parameters of `Source`, except `profile`, and exactly one of these.

    Parameters
    ----------
    numerical_aperture : float
        Of a multimode fibre, which is evenly filled up to it. It needs `emitter_radius`.
    mode_field_diameter : float
        Of a single-mode fibre, in the problem's units. It needs `wavelength`.
    """

    numerical_aperture: float | None = None
    mode_field_diameter: float | None = None

    def _check_keys(self) -> None:
        super()._check_keys()
        checks.fields(self, "source.", numerical_aperture=partial(checks.positive, below=1))
        checks.fields(self, "source.", mode_field_diameter=checks.positive)
        multimode = self.numerical_aperture is not None
        if multimode == (self.mode_field_diameter is not None):
            raise InputError(
                "give exactly one of source.numerical_aperture, for a multimode fibre, and "
                "source.mode_field_diameter, for a single-mode one"
            )
        if multimode and self.emitter_radius is None and self.emitter_size is None:
            raise InputError("source.numerical_aperture needs emitter_radius, that of the core")
        if not multimode and self.wavelength is None:
            raise InputError("source.mode_field_diameter needs source.wavelength, in nanometres")

    def widened(self, factor: float) -> Source:
        if self.numerical_aperture is not None:
            return replace(self, numerical_aperture=min(factor * self.numerical_aperture, 0.999))
        # A smaller mode field gives a wider beam.
        return replace(self, mode_field_diameter=(2 - factor) * (self.mode_field_diameter or 0))

    def catching(self, share: float) -> Source:
        return super().catching(share) if self.numerical_aperture is None else self

    def in_units(self, units: str) -> "Fibre":
        return self if self._units == units else replace(self, _units=units)

    @property
    def _is_laser(self) -> bool:
        """A multimode fibre is no few waves, unless it has no size."""
        if self.numerical_aperture is not None and self.emitter and self.emitter.half_diagonal:
            return bool(self.coherent)
        return super()._is_laser

    @cached_property
    def waist(self) -> np.ndarray:
        if self.mode_field_diameter is None:
            return np.ones(2)
        assert self.wavelength is not None
        units = self._units or "mm"
        waves = self.mode_field_diameter * MILLIMETRES[units] / (1e-6 * self.wavelength)
        if not 1 < waves < WIDEST_MODE:
            raise InputError(
                f"source.mode_field_diameter is {self.mode_field_diameter:g} {units}, which is "
                f"{waves:.3g} wavelengths; give it in the problem's units, as in 0.0062 for 6.2 µm"
            )
        return np.full(2, 2 / (np.pi * waves))

    @property
    def whole(self) -> float:
        sine = self.numerical_aperture
        return super().whole if sine is None else np.pi * sine**2

    def intensity(self, s: np.ndarray) -> np.ndarray:
        if self.numerical_aperture is None:
            return super().intensity(s)
        filled = s[..., 2] >= math.sqrt(1 - self.numerical_aperture**2) - 1e-12
        return s[..., 2] * filled + self.floor

    def _natural_half_angle(self) -> Angles | None:
        if self.numerical_aperture is not None:
            return Chosen([math.degrees(math.asin(self.numerical_aperture))] * 2)
        return super()._natural_half_angle() if self._units else None


def _cone(half_angle: Angles) -> Ellipse:
    return Ellipse(tuple(np.tan(np.radians(np.broadcast_to(half_angle, 2)) / 2)))


def _filtered(source: Source, change: Callable, s: np.ndarray) -> np.ndarray:
    return change(stereographic(s), source.intensity(s))
