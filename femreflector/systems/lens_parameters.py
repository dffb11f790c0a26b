"""The layout parameters of a lens. Its sketch is integrated along spokes, with no solve."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femreflector.errors import InputError, NoFacesError
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.geometry.offsets import rim_in_steps
from femreflector.geometry.outlines import Outline
from femreflector.left_out import is_left_out
from femreflector.solver.transport_problem import Density
from femreflector.systems.lens_equation import LensEquation
from femreflector.systems.parameters import LayoutParameters, Sketch

SPOKES, STEPS = 16, 8  # of a sketch
# Cosines in air, at the worst corner: the least of a chosen lens, and that below which the
# first-order figures of a sketch get no worse.
STEEPEST, STEEP = 0.2, 0.3
LOSS, BULK = 3.0, 0.3  # what a sketch's Fresnel loss, and the logarithm of its thickness, cost


@dataclass(frozen=True, eq=False)
class LensParameters(LayoutParameters):
    equation: LensEquation
    densities: Sequence[Density]  # of the flux over the aperture, and over the pattern

    feasible_words = "stay well short of total reflection"
    merit_words = "loses least at its faces for its size"

    @property
    def open_keys(self) -> tuple[str, ...]:
        lengths = tuple(key for key, value in self.keys.items() if value is None)
        turns_the_beam = self.equation.layout.frame[2, 2] < 1
        if lengths and turns_the_beam and is_left_out(self.equation.outline.center):
            return (*lengths, "target.center")
        return lengths

    @property
    def keys(self) -> dict[str, Any]:
        return {
            "lens.distance": self.equation.distance,
            "target.center": list(self.equation.outline.center),
            "lens.thickness": self.equation.thickness,
        }

    @property
    def first_distance(self) -> float | None:
        return self.equation.distance

    def numbers(self, focal_length: float, keep_out: float) -> np.ndarray:
        distance = self.equation.distance or max(focal_length / 2, 2 * keep_out)
        thickness = self.equation.thickness or max(
            abs(np.diff(self.equation.outline.box)[0]), focal_length / 2
        )
        return np.array(
            [distance, *self.equation.outline.center, thickness, self.equation.sign], dtype=float
        )

    def room_for_margin(self, margin: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        """A steep rim curls back towards the source, and takes no more room for that."""
        return margin

    def refusal(self, nearest: Sketch, too_long: bool) -> InputError:
        cause = "the faces would be too near to each other, or to the source"
        if nearest.feasibility_margin[0] < 0:
            cause = "some rays would come too near to total reflection"
        elif too_long:
            cause = "it would reach past layout.target_distance"
        return NoFacesError(f"no lens was found: {cause}")

    def enlarged(self, sketch: Sketch, numbers: np.ndarray, growth: np.ndarray) -> Sketch:
        return sketch._replace(feasibility_margin=self.sketch(numbers, growth).feasibility_margin)

    def sketch(self, numbers: np.ndarray, growth: np.ndarray | float = 0.0) -> Sketch:
        """Face 1 is integrated along spokes, for a map that keeps each ray on its spoke."""
        distance, c1, c2, thickness, _ = numbers.T
        x, y = self._spokes
        x = x[..., None]
        y = y[..., None]
        half = np.diff(self.equation.outline.box)[0] / 2
        outwards = (y - y[0]).real / half.real + 1j * (y - y[0]).imag / half.imag
        z = y + growth * outwards + c1 + 1j * c2
        path = self.equation.path_for(z[0, 0], distance, thickness)
        u = [distance + 0 * x[0].real]
        for k in range(0, 2 * STEPS, 2):  # by the midpoint rule
            here = u[-1]
            for at, share in (k, 0.5), (k + 1, 1):
                ray = self.equation.ray_in_glass("source", x[at], z[at], here, path)
                slope = self.equation.chart.width(x[at], here) * self.equation.face_slope(
                    0, x[at], ray
                )
                here = u[-1] + share * (np.conj(slope) * (x[k + 2] - x[k])).real
            u.append(here)
        x, z, face = (np.concatenate([a[0, :1], *a[2::2]]) for a in (x[::2], z[::2], np.array(u)))
        ray = self.equation.ray_in_glass("source", x, z, face, path)
        beam = self.equation.layout.frame[:, 2]
        start, s = self.equation.chart.rays(x)
        foot = self.equation.beam_chart.rays(z)[0]
        cosines = np.array(
            [abs(dot(unit(way - self.equation.n * ray.t), way)) for way in (s, beam)]
        )
        inside = np.sqrt(self.equation.n**2 - 1 + cosines**2)
        loss = (((inside - cosines) / (inside + cosines)) ** 2).sum(axis=0).mean(axis=0)
        first = start + face[..., None] * s
        second = foot + ray.height[..., None] * beam
        # Past the limit there are no faces, but the search must still see which way is better.
        steepest = np.minimum(cosines.min(axis=0), 10 * ray.spare).min(axis=0)
        valid = face.min(axis=0) > 0
        spare = steepest - STEEPEST
        penalty = LOSS * loss + BULK * np.log(thickness + distance / 3)
        return Sketch(first, second, valid, distance, steepest.clip(STEEP), spare, penalty)

    @cached_property
    def _spokes(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y, less its centre, at equal shares of the flux: [step, spoke]."""
        low, high = self.equation.outline.box
        radii = np.linspace(0, 1, 2 * STEPS + 1)
        turns = np.exp(2j * np.pi * np.arange(SPOKES) / SPOKES)
        x = radii[:, None] * _rim(self.equation.aperture, 0, turns)
        middle = (low + high) / 2
        rim = _rim(self.equation.outline, middle, turns := turns * self.equation.layout.cost.turn)
        source = _within(self.densities[0], 0, x)
        reach = np.interp(source, _within(self.densities[1], middle, radii[:, None] * rim), radii)
        # A map feels the corners of its outline only near the rim. Within, its rings are ellipses.
        ellipse = (high - low).real * turns.real + 1j * (high - low).imag * turns.imag
        ellipse *= np.sqrt(abs2(rim / ellipse).mean())
        y = reach[:, None] * (ellipse + reach[:, None] ** 2 * (rim - ellipse))
        return x, middle - self.equation.outline.origin + y


def _within(density: Callable, middle: complex, spokes: np.ndarray) -> np.ndarray:
    """The share of the flux within each ring of points."""
    rings = density(middle + (spokes[1:] + spokes[:-1]) / 2) * np.diff(abs2(spokes), axis=0)
    sums = np.r_[0, np.cumsum(rings.sum(axis=1) + 1e-12)]
    return sums / sums[-1]


def _rim(outline: Outline, middle: complex, turns: np.ndarray) -> np.ndarray:
    """The steps from a middle to the rim, in these directions of the outline's own box."""
    rim = rim_in_steps(outline, 256) - middle
    size = np.diff(outline.box)[0]
    round_ = rim.real / size.real + 1j * rim.imag / size.imag
    return rim[abs(np.angle(round_ / turns[:, None])).argmin(axis=1)]
