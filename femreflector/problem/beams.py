"""A parallel beam along e3, which starts in the plane z = 0. Its x is where a ray starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtri

from femreflector import checks
from femreflector.errors import InputError
from femreflector.geometry.bins import cell_centres
from femreflector.geometry.coordinates import abs2, to_complex, to_pairs, unit
from femreflector.geometry.outlines import Ellipse, Outline
from femreflector.left_out import is_left_out
from femreflector.problem.coherence import MAX_COHERENT_M2, gaussian_rule
from femreflector.problem.emitters import BeamEmitter, Emitted, Emitter
from femreflector.problem.samples import Samples
from femreflector.problem.sources import (
    CAUGHT,
    CAUGHT_IF_COHERENT,
    Source,
    in_length,
    least_catching,
)
from femreflector.problem.sources.source import SourceCut, chosen_aperture
from femreflector.systems.beam_mirrors import BeamMirrors
from femreflector.systems.mirror_equation import TwoMirrors
from femreflector.systems.mounts import Mount, mount

# These keys apply only to light that diverges from the origin.
_POINT_KEYS = "half_angle", "emitter_size", "emitter_radius", "astigmatism"
# The motions that an expander and two steering mirrors can adjust, with their axes.
_STEERED: dict[str, Any] = {"decentre": "xy", "collimation": ("edge",), "pointing": "xy"}


@dataclass(frozen=True, kw_only=True, repr=False)
class ParallelBeam(Source):
    """A collimated source. Its subclass `Beam` reads a profiler's frame, and lists the fields."""

    diameter: float | tuple[float, float] | None = None
    aperture: float | tuple[float, float] | None = None  # type: ignore[assignment]
    pixel_size: float | tuple[float, float] | None = None
    m2: float | tuple[float, float] = 1.0

    between_mirrors: ClassVar[type[TwoMirrors]] = BeamMirrors
    steadiness: ClassVar[float] = 1e-3
    fewest_waves: ClassVar[int] = 32  # a Gaussian's tails need more than an even emitter does
    aperture_key: ClassVar[str] = "aperture"
    mount: ClassVar[Mount] = mount(
        "source", (), _STEERED | {"tilt": "z"}, compensator="source", **_STEERED
    )

    def __post_init__(self) -> None:
        for key in _POINT_KEYS:
            if getattr(self, key):
                raise InputError(
                    f'source.{key} does not apply to profile = "beam", whose light is parallel; '
                    "remove it, and give its diameter, aperture and m2"
                )

        widths = partial(checks.pair, check=checks.positive, single=True)
        checks.fields(self, "source.", diameter=widths, pixel_size=widths)
        if not is_left_out(self.aperture):
            checks.fields(self, "source.", aperture=widths)
        if self.m2 != 1:
            quality = partial(checks.number, low=1, high=1000)
            checks.fields(self, "source.", m2=partial(checks.pair, check=quality, single=True))
            if not (self.wavelength or self.spectrum) and np.max(self.m2) > 1:
                raise InputError("source.m2 needs source.wavelength, in nanometres")

        if (self.diameter is None) == (self.profile is None):
            raise InputError(
                "give exactly one of source.diameter and source.path for a beam, as in diameter = 6"
            )
        if self.pixel_size is not None:
            if not isinstance(self.profile, Samples):
                raise InputError(
                    "source.pixel_size is for a profiler's frame; give source.path too"
                )
            checks.store(self, profile=self.profile.with_pixel_size(self.pixel_size))

        self._check_keys()
        if self.aperture is None:
            share = CAUGHT_IF_COHERENT if self.is_coherent else CAUGHT
            checks.store(self, aperture=self._aperture_catching(share))

    @staticmethod
    def extent(outline: Outline) -> np.ndarray:
        return 2 * abs(to_pairs(outline.box)).max(axis=0)

    @classmethod
    def check_aperture(cls, outline: Outline) -> None:
        """A mesh for a beam may cover any part of the plane."""

    @property
    def _depends_on_units(self) -> bool:
        return bool(np.max(self.m2) > 1)

    @property
    def emitter(self) -> Emitter | None:
        """The spread of directions that its M² stands for, or None for a perfect beam."""
        if np.max(self.m2) == 1:
            return None
        tilts = self.tilts(self._units or "mm")
        return BeamEmitter(tilts=tuple(tilts.tolist()))

    def emitting_from(self, emitter: Emitter) -> Source:
        return super().emitting_from(emitter)._changed(m2=1.0)

    def check_distance(self, distance: float, units: str) -> None:
        """Any distance will do, since a beam's phase is flat on face 1 however far away that is."""

    def widened(self, factor: float) -> Source:
        if self.diameter is not None:
            return self._changed(diameter=tuple(factor * self.widths))
        profile = self.profile
        if isinstance(profile, Samples):
            frame = replace(profile, low=factor * profile.low, high=factor * profile.high)
            return self._changed(profile=frame)
        return self._changed(profile=partial(_stretched, profile, factor))

    def catching(self, share: float) -> Source:
        if not is_left_out(self.aperture):
            return self
        return self._changed(aperture=self._aperture_catching(share))

    @cached_property
    def domain(self) -> Ellipse:
        return _ellipse(self.aperture)

    @property
    def is_coherent(self) -> bool:
        if self.coherent is not None:
            return self.coherent
        return bool(self.wavelength and not self.spectrum and np.max(self.m2) <= MAX_COHERENT_M2)

    @property
    def whole(self) -> float | None:
        if self.diameter is not None:
            return float(np.pi / 8 * np.prod(self.diameter))
        frame = self._frame
        if frame is None:
            return None
        area = to_pairs(frame.high - frame.low).prod()
        return float(frame.scale * frame.values.mean(dtype=float) * area)

    @property
    def _frame(self) -> Samples | None:
        """The profile, if it is a profiler's frame with a stated pixel size."""
        if self.pixel_size is not None and isinstance(self.profile, Samples):
            return self.profile
        return None

    @cached_property
    def widths(self) -> np.ndarray:
        """The D4σ widths along e1 and e2. For a Gaussian, they are the full widths at 1/e²."""
        if self.diameter is not None:
            return np.array(self.diameter)
        frame = self._frame
        if frame is not None:
            x = cell_centres((frame.low, frame.high), frame.values.shape)
            flux = frame.values
        else:
            x, areas = self.domain.quadrature(64)
            flux = areas * self.density(x)
        second_moments = np.average(to_pairs(x.ravel()) ** 2, axis=0, weights=flux.ravel())
        return 4 * np.sqrt(second_moments)

    def tilts(self, units: str) -> np.ndarray:
        """The RMS spread of its directions along e1 and e2, in the Gaussian Schell model."""
        wavelength = in_length(self.mean_wavelength, units)
        return wavelength / (np.pi * self.widths) * np.sqrt(np.square(self.m2) - 1)

    def _aperture_catching(self, share: float) -> tuple[float, float]:
        """The least multiple of the beam's widths, in steps of 2%, that catches this share."""
        whole = self.whole
        if whole is None:
            raise InputError("source.aperture is missing; a profile that is a function needs it")
        multiples = 0.5 * 1.02 ** np.arange(200)
        sizes = np.outer(multiples, self.widths)
        aperture = least_catching(share * whole, self._irradiance, sizes, _ellipse)
        return aperture or chosen_aperture(sizes[-1])

    def _irradiance(self, x: np.ndarray) -> np.ndarray:
        """The beam's profile at the complex points x, without the floor."""
        if self.profile is None:
            return np.exp(-8 * ((to_pairs(x) / self.widths) ** 2).sum(axis=-1))
        return checks.profile_values("source.profile", self.profile, to_pairs(x))

    def brightness(self, x: np.ndarray) -> np.ndarray:
        irradiance = self._irradiance(x)
        if self.floor:
            return irradiance + self.floor * self._peak
        return irradiance

    def density(self, x: np.ndarray) -> np.ndarray:
        return self.brightness(x)

    @cached_property
    def _peak(self) -> float:
        return float(self._irradiance(self.domain.quadrature(128)[0]).max())

    def filtered(self, change: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Source:
        return type(self)(
            aperture=self.aperture,
            profile=partial(_filtered, self, change),
            wavelength=self.mean_wavelength,
            coherent=False,
        )

    def displaced(self, emitter: Emitter, errors: np.ndarray) -> Emitter:
        decentre1, decentre2, collimation = errors[:3]
        offset = tuple(np.add(emitter.offset, [decentre1, decentre2, 0]))
        return replace(_as_beam(emitter), offset=offset, collimation=collimation)

    def emit(self, emitter: Emitter, u: np.ndarray, points: np.ndarray) -> Emitted:
        """Rays to `points`, at which the beam has its own profile. u picks each ray's tilt."""
        if emitter.half_diagonal or emitter.astigmatism:
            raise InputError("a beam has no emitter; source.m2 says how far its light spreads")
        beam = _as_beam(emitter)
        from_the_axis = np.nan_to_num(points[:, :2] - emitter.offset[:2])
        x = np.nan_to_num(to_complex(from_the_axis))

        # An error of collimation curves the wavefront, and M² adds normally distributed tilts.
        curvature = beam.collimation / (np.max(self.aperture or 0) / 2)
        slopes = curvature * to_pairs(x)
        if any(beam.tilts):
            slopes += beam.tilts * ndtri(u.T.clip(1e-9, 1 - 1e-9))

        s = unit(np.c_[slopes, np.ones(len(x))])
        lengths = points[:, 2] / s[:, 2]
        origins = points - lengths[:, None] * s
        initial_path = points[:, 2] - lengths + curvature * abs2(x) / 2
        return Emitted(origins, s, lengths, initial_path, self.density(x))

    def waves(self, points: np.ndarray, units: str, most: int) -> list[Emitted]:
        """Plane waves at a few tilts, which all have the beam's own profile on face 1."""
        (middle,) = super().waves(points, units, most)
        if self.emitter is None:
            return [middle]
        tilts = self.tilts(units)
        wavelength = in_length(self.wavelength, units)
        # An even spread with the same RMS reaches √3 times as far.
        extents = 3**0.5 * tilts * np.pi * np.array(self.aperture) / wavelength
        nodes, shares = gaussian_rule(extents, most)
        return [
            replace(
                middle,
                initial_path=middle.initial_path + points[:, :2] @ tilt,
                irradiance=share * middle.irradiance,
            )
            for tilt, share in zip(nodes * tilts, shares, strict=True)
        ]

    def cut(self, k: int, reach: float) -> SourceCut:
        """As for a point, but a `reach` that is not 0 takes the line only half as far."""
        half_widths = self.extent(self.domain) / 2
        rim = half_widths[k]
        end = reach * half_widths.max() / 2 if reach else rim
        places = np.linspace(-1, 1, 361) * end
        axis = 1j if k else 1 + 0j
        return SourceCut(places, places * axis, rim)

    def cut_labels(self, units: str) -> tuple[str, str]:
        return f"distance from the axis ({units})", "relative irradiance"


def _as_beam(emitter: Emitter) -> BeamEmitter:
    return emitter if isinstance(emitter, BeamEmitter) else BeamEmitter(offset=emitter.offset)


def _ellipse(widths: Any) -> Ellipse:
    return Ellipse(tuple(np.array(widths) / 2))


def _stretched(profile: Any, factor: float, points: np.ndarray) -> np.ndarray:
    return profile(points / factor)


def _filtered(beam: ParallelBeam, change: Callable, points: np.ndarray) -> np.ndarray:
    x = to_complex(points)
    return change(x, beam.brightness(x))
