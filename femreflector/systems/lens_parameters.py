"""The layout parameters of a lens. Its sketch is integrated along spokes, with no solve."""

from collections.abc import Sequence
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
from femreflector.systems.parameters import Sketch, SketchedParameters

SPOKES = 16  # along which a sketch integrates face 1
STEPS = 8  # of the midpoint rule, along each spoke

# These two bound the cosine of the angle in air, at the steepest place on either face.
MIN_COSINE = 0.2  # a chosen lens has at least this
COSINE_FLOOR = 0.3  # below this, the first-order figures of a sketch get no worse
# A ray's margin to total reflection counts as a cosine that is this many times as large.
COSINE_PER_MARGIN = 10

# Empirical weights in a sketch's penalty.
LOSS_WEIGHT = 3.0  # of its Fresnel loss
SIZE_WEIGHT = 0.3  # of the logarithm of its thickness, plus a third of its distance


@dataclass(frozen=True, eq=False)
class LensParameters(SketchedParameters):
    """What the search for a layout varies: the lens's distance and thickness, and the centre.

    The base class says what the search asks of each member. x names a ray of the source, and z is
    where it lands on the target. It runs the distance u along s to face 1, and then along t in the
    glass.
    """

    equation: LensEquation
    densities: Sequence[Density]  # of the flux over the aperture, and over the pattern

    feasible_words = "stay well short of total reflection"
    merit_words = "loses least at its faces for its size"

    @property
    def branch_words(self) -> str:
        """Completes "reference is not a map of …", for a user's map that is turned round."""
        return "a lens, whose rays do not cross"

    @property
    def open_keys(self) -> tuple[str, ...]:
        """The lengths that were left out. If there are any, the centre may be open too.

        A lens that sends its beam straight on is best centred. One that turns the beam is not.
        """
        lengths = tuple(key for key, value in self.keys.items() if value is None)
        turns_the_beam = self.equation.layout.frame[2, 2] < 1  # the cosine of the turn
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
        """The search's start: the distance, the centre's two coordinates, the thickness and σ."""
        equation = self.equation
        diagonal = abs(np.diff(equation.outline.box)[0])
        distance = equation.distance or max(focal_length / 2, 2 * keep_out)
        thickness = equation.thickness or max(diagonal, focal_length / 2)
        return np.array([distance, *equation.outline.center, thickness, equation.sign], dtype=float)

    def room_for_margin(self, margin: np.ndarray, cosine: np.ndarray) -> np.ndarray:
        """The room that an unlit border of this width takes, across the beam.

        An oblique mirror needs it divided by the cosine. A lens's steep rim curls back towards the
        source, and so takes no more room than the border's own width.
        """
        return margin

    def refusal(self, nearest: Sketch, too_long: bool) -> InputError:
        """`nearest` holds the one layout that came nearest to working."""
        cause = "the faces would be too near to each other, or to the source"
        if nearest.feasibility_margin[0] < 0:
            cause = "some rays would come too near to total reflection"
        elif too_long:
            cause = "it would reach past layout.target_distance"
        return NoFacesError(f"no lens was found: {cause}")

    def enlarged(self, sketch: Sketch, numbers: np.ndarray, growth: np.ndarray) -> Sketch:
        """A correction for blur enlarges the pattern, which must not bring total reflection."""
        return sketch._replace(feasibility_margin=self.sketch(numbers, growth).feasibility_margin)

    def sketch(self, numbers: np.ndarray, growth: np.ndarray | float = 0.0) -> Sketch:
        """Integrate face 1 along spokes, for a map that keeps each ray on its spoke.

        Equal optical paths then give face 2. `growth` moves each edge of the pattern outwards.
        """
        equation = self.equation
        distance, centre1, centre2, thickness, _ = numbers.T

        # These have the shape (ring, spoke, layout).
        x, y = self._spokes
        x = x[..., None]
        y = y[..., None]
        half_size = np.diff(equation.outline.box)[0] / 2
        from_middle = y - y[0]
        outwards = from_middle.real / half_size.real + 1j * from_middle.imag / half_size.imag
        z = y + growth * outwards + centre1 + 1j * centre2
        path = equation.path_for(z[0, 0], distance, thickness)
        u = self._integrate_first_face(x, z, distance, path)

        # From here on, the shape is (point, layout).
        x = _sketched_points(x[::2])
        z = _sketched_points(z[::2])
        u = _sketched_points(u)
        ray = equation.ray_in_glass("source", x, z, u, path)
        beam = equation.layout.frame[:, 2]
        start, s = equation.chart.rays(x)
        foot, _ = equation.beam_chart.rays(z)
        first = start + u[..., None] * s
        second = foot + ray.height[..., None] * beam

        # By Snell's law, each face's normal lies along its ray in air, less n t.
        cosines = np.array(
            [abs(dot(unit(in_air - equation.n * ray.t), in_air)) for in_air in (s, beam)]
        )
        loss = _reflectance(equation.n, cosines).sum(axis=0).mean(axis=0)
        # Past total reflection there are no faces, but the search must still see which way is
        # better. The margin shows that, as it goes on falling below zero.
        least_cosine = np.minimum(cosines.min(axis=0), COSINE_PER_MARGIN * ray.margin).min(axis=0)
        return Sketch(
            first,
            second,
            valid=u.min(axis=0) > 0,
            first_distance=distance,
            cosine=least_cosine.clip(COSINE_FLOOR),
            feasibility_margin=least_cosine - MIN_COSINE,
            penalty=LOSS_WEIGHT * loss + SIZE_WEIGHT * np.log(thickness + distance / 3),
        )

    def _integrate_first_face(
        self, x: np.ndarray, z: np.ndarray, distance: np.ndarray, path: np.ndarray
    ) -> np.ndarray:
        """Integrate ∇u = Φ(x, z, u) outwards from u = `distance`, by the explicit midpoint rule.

        The odd rings of x and z are the midpoints. The result is u on the even rings.
        """
        equation = self.equation

        def change(ring: int, u: np.ndarray, step: np.ndarray) -> np.ndarray:
            ray = equation.ray_in_glass("source", x[ring], z[ring], u, path)
            gradient = equation.chart.width(x[ring], u) * equation.first_slope(x[ring], ray)
            return (np.conj(gradient) * step).real

        u_on_rings = [distance + 0 * x[0].real]
        for ring in range(0, 2 * STEPS, 2):
            step = x[ring + 2] - x[ring]
            u = u_on_rings[-1]
            u_halfway = u + 0.5 * change(ring, u, step)
            u_on_rings.append(u + change(ring + 1, u_halfway, step))
        return np.array(u_on_rings)

    @cached_property
    def _spokes(self) -> tuple[np.ndarray, np.ndarray]:
        """A rough map: points x, and their images y less the target's centre.

        Both have the shape (ring, spoke). A ring and its image enclose the same share of the flux.
        """
        outline = self.equation.outline
        source_density, target_density = self.densities
        radii = np.linspace(0, 1, 2 * STEPS + 1)  # as shares of the way to the rim

        source_directions = np.exp(2j * np.pi * np.arange(SPOKES) / SPOKES)
        x = radii[:, None] * _to_rim(self.equation.aperture, 0, source_directions)
        source_shares = _enclosed_shares(source_density, 0, x)

        low, high = outline.box
        middle = (low + high) / 2
        directions = source_directions * self.equation.layout.cost.turn  # by −azimuth
        rim = _to_rim(outline, middle, directions)
        target_shares = _enclosed_shares(target_density, middle, radii[:, None] * rim)
        image_radii = np.interp(source_shares, target_shares, radii)[:, None]

        # A map feels the corners of its outline only near the rim. Within, its rings are ellipses.
        ellipse = (high - low).real * directions.real + 1j * (high - low).imag * directions.imag
        ellipse *= np.sqrt(abs2(rim / ellipse).mean())
        y = image_radii * (ellipse + image_radii**2 * (rim - ellipse))
        return x, middle - outline.origin + y


def _sketched_points(rings: np.ndarray) -> np.ndarray:
    """From (ring, spoke, layout) to (point, layout): the centre once, then every other ring."""
    return np.concatenate([rings[0, :1], *rings[2::2]])


def _reflectance(n: float, cos_in_air: np.ndarray) -> np.ndarray:
    """Fresnel's reflectance of bare glass, for s-polarised light."""
    n_cos_in_glass = np.sqrt(n**2 - 1 + cos_in_air**2)
    return ((n_cos_in_glass - cos_in_air) / (n_cos_in_glass + cos_in_air)) ** 2


def _enclosed_shares(density: Density, middle: complex, rings: np.ndarray) -> np.ndarray:
    """The share of the flux within each ring. `rings` holds offsets from `middle` on spokes."""
    fluxes = density(middle + (rings[1:] + rings[:-1]) / 2) * np.diff(abs2(rings), axis=0)
    # The small floor keeps the shares rising across a dark ring, so that they can be inverted.
    enclosed = np.r_[0, np.cumsum(fluxes.sum(axis=1) + 1e-12)]
    return enclosed / enclosed[-1]


def _to_rim(outline: Outline, middle: complex, directions: np.ndarray) -> np.ndarray:
    """Offsets from `middle` to the rim, in directions that treat the outline's box as square."""
    rim = rim_in_steps(outline, 256) - middle
    size = np.diff(outline.box)[0]
    in_square = rim.real / size.real + 1j * rim.imag / size.imag
    angle_errors = abs(np.angle(in_square / directions[:, None]))
    return rim[angle_errors.argmin(axis=1)]
