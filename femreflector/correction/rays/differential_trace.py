"""Rays through tabulated faces, and the adjoint of that trace.

The trace is differential ray tracing in reverse mode: one pass backwards gives a cost's gradient by
every face's table. The rays themselves are launched by the package's tracer, and a design is always
judged by that one.

A ray from o along d meets a face at p = o + L d, and leaves along d′ = μ d + γ n. μ is the ratio of
the indices, and is 1 for a mirror. If the face moves by h along its normal n, which turns by δn,

    δp = q + d (h − n·q) / (n·d),    where q = δo + L δd
    δd′ = r − n (d′·r) / (d′·n),     where r = μ δd + γ δn

`_pulled_back` applies the transposes of these. A name such as `by_points` is a gradient.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femreflector.correction.rays.face_table import (
    HEIGHT,
    MASK,
    NORMAL,
    FaceTable,
    Reading,
)
from femreflector.geometry.coordinates import abs2, dot, unit
from femreflector.problem.problem import Problem
from femreflector.raytrace.scatter import tilted
from femreflector.raytrace.sequential import Bundle
from femreflector.systems.interfaces import Interface

NEWTON_STEPS = 8  # the most that are taken to find where rays meet a face
NEWTON_TOLERANCE = 1e-5  # of the way to the face, on average; the last step then squares that
GRAZING = 0.05  # no derivative is taken with a smaller cosine, lest one ray outweigh all others
# A ray fades out over this margin to total reflection, so that the cost has no jump there.
FADE = 0.03
TURN_STEPS = 64  # in the table of what a face passes on


class Passage(NamedTuple):
    """Rays at one face. All that the pass backwards needs is kept here."""

    arriving: np.ndarray  # d
    lengths: np.ndarray  # L
    points: np.ndarray  # p
    x: np.ndarray  # p, in the face's chart
    reading: Reading
    normals: np.ndarray  # n
    normal_lengths: np.ndarray  # as they are read
    leaving: np.ndarray  # d′
    passed: np.ndarray  # the share of the flux that is not absorbed or reflected
    passed_rates: np.ndarray  # the derivative of its logarithm by d·d′


class Traced(NamedTuple):
    passages: list[Passage]
    places: np.ndarray  # y, complex. A lost ray has any finite value here, and no flux
    sines: np.ndarray  # the last direction along a1 and a2, complex
    arrived: np.ndarray  # the share of each ray that reaches the target's plane, before any loss
    passed: np.ndarray  # that share, less what the faces take


class FaceGradient(NamedTuple):
    """A cost's gradient by what each ray has read in one face's table."""

    reading: Reading
    x: np.ndarray
    by_values: np.ndarray  # [channel of shape, ray]


class FaceLoss:
    """What one face passes on of unpolarised light, as a function of the cosine of its turn.

    This only steers the optimiser. A full trace corrects it for polarisation and for colour.
    """

    def __init__(self, problem: Problem, interface: Interface) -> None:
        self._least = interface.least_turn_cosine
        self._step = (1 - self._least) / TURN_STEPS
        cosines = np.linspace(self._least, 1, TURN_STEPS + 1).clip(-1 + 1e-9, 1 - 1e-9)
        turned = np.c_[np.sqrt(1 - cosines**2), 0 * cosines, cosines]
        straight = np.broadcast_to([0.0, 0.0, 1.0], turned.shape)
        legs = straight, turned, straight
        s, p = problem.optic.passing(legs, problem.source.mean_wavelength)[0]
        self._shares = (abs2(s + 0j) + abs2(p + 0j)) / 2 * np.ones(len(cosines))
        if self._least > -1:
            self._shares *= np.clip((cosines - self._least) / (FADE * (1 - self._least)), 0, 1)

    def __call__(self, cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share for each ray, and the derivative of its logarithm by the cosine."""
        places = np.clip((cosines - self._least) / self._step, 0, TURN_STEPS - 1e-9)
        below = places.astype(np.intp)
        rises = np.diff(self._shares).take(below)
        shares = self._shares.take(below) + rises * (places - below)
        return shares, rises / self._step / (shares + 1e-6)


@dataclass(eq=False)
class RayBatch:
    """Fixed rays of the source, with their own colours and their own tilts by fine slopes."""

    problem: Problem
    origins: np.ndarray
    directions: np.ndarray
    interfaces: tuple[Interface, ...]
    losses: Sequence[FaceLoss]
    tilts: list[np.ndarray | None]  # for each face, what its fine slopes add to a unit normal
    lengths: list[np.ndarray]  # to each face in the latest trace, from which the next one starts

    @classmethod
    def of(
        cls, problem: Problem, bundle: Bundle, chosen: np.ndarray, losses: Sequence[FaceLoss]
    ) -> "RayBatch":
        """The rays of a bundle that have these indices."""
        numbers = bundle.numbers[chosen]
        interfaces = problem.interfaces_for(numbers)
        tilts: list[np.ndarray | None] = [None for _ in interfaces]
        lengths = []
        for face, interface in enumerate(problem.system.interfaces):
            leg = bundle.legs[face]
            known = np.asarray(leg.lengths)[chosen]
            lengths.append(np.where(np.isfinite(known), known, np.nanmedian(leg.lengths)))
            if problem.optic.rms_slope:
                normals = interface.normal(leg.directions, bundle.legs[face + 1].directions)
                typical = unit(np.nanmean(normals, axis=0))
                normals = np.where(np.isfinite(normals), normals, typical)[chosen]
                rough = tilted(normals, problem.optic.rms_slope, numbers, face)
                tilts[face] = np.asfortranarray(rough - normals)

        origins = np.asfortranarray(bundle.legs[0].origins[chosen])
        directions = np.asfortranarray(bundle.legs[0].directions[chosen])
        return cls(problem, origins, directions, interfaces, losses, tilts, lengths)

    def trace(self, tables: Sequence[FaceTable]) -> Traced:
        points = self.origins
        directions = self.directions
        arrived = np.ones(len(points))
        passages = []
        for face, table in enumerate(tables):
            passage, gets_through = self._through(face, table, points, directions)
            passages.append(passage)
            arrived = arrived * gets_through * passage.reading.values[MASK]
            points = passage.points
            directions = passage.leaving

        receiver = self.problem.system.receiver
        places = receiver.arrivals(points, directions, paths=arrived).places
        lands = np.isfinite(places)
        arrived *= lands
        passed = arrived * np.prod([passage.passed for passage in passages], axis=0)
        sines = receiver.parts_in_plane(directions)
        return Traced(passages, np.where(lands, places, 0), sines, arrived, passed)

    def pull_back(
        self, traced: Traced, by_places: np.ndarray, by_sines: np.ndarray, by_log_flux: np.ndarray
    ) -> list[FaceGradient]:
        """The gradient for each face, from those by each ray's place, direction and flux."""
        receiver = self.problem.system.receiver
        last = traced.passages[-1]
        arrives = traced.arrived > 0
        onward = np.where(arrives[:, None], last.leaving, receiver.frame[:, 2])
        by_points, by_directions = receiver.pull_back(last.points, onward, by_places * arrives)
        by_directions += receiver.in_plane(by_sines * arrives)

        gradients = []
        for interface, passage in zip(self.interfaces[::-1], traced.passages[::-1], strict=True):
            gradient, by_points, by_directions = _pulled_back(
                interface, passage, by_points, by_directions, by_log_flux
            )
            gradients.append(gradient)
        return gradients[::-1]

    def _through(
        self, face: int, table: FaceTable, origins: np.ndarray, directions: np.ndarray
    ) -> tuple[Passage, np.ndarray]:
        """The rays at one face, and which of them get through. The others run straight on."""
        interface = self.interfaces[face]
        lengths, x, reading, meets = self._meet(face, table, origins, directions)
        read_normals = reading.values[NORMAL].T
        normal_lengths = np.sqrt(dot(read_normals, read_normals))
        normals = read_normals / normal_lengths[:, None]
        if self.tilts[face] is not None:
            normals = unit(normals + self.tilts[face])

        leaving = interface.turned(directions, normals)
        gets_through = np.isfinite(leaving[:, 0])
        if not gets_through.all():
            leaving = np.where(gets_through[:, None], leaving, directions)
        passed, passed_rates = self.losses[face](dot(directions, leaving))

        points = origins + lengths[:, None] * directions
        passage = Passage(
            arriving=directions,
            lengths=lengths,
            points=points,
            x=x,
            reading=reading,
            normals=normals,
            normal_lengths=normal_lengths,
            leaving=leaving,
            passed=passed,
            passed_rates=passed_rates,
        )
        return passage, gets_through & meets

    def _meet(
        self, face: int, table: FaceTable, origins: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Reading, np.ndarray]:
        """L by Newton's method, the place x and the reading there, and which rays meet the face."""
        chart = self.interfaces[face].chart
        lengths = self.lengths[face]
        typical = lengths.mean()
        for done in range(NEWTON_STEPS):
            points = origins + lengths[:, None] * directions
            x = chart.through(points)
            starts, along = chart.rays(x)
            reading = table.read(x)
            normals = reading.values[NORMAL].T
            gaps = chart.encoded(x, reading.values[HEIGHT]) - dot(points - starts, along)
            steps = gaps * dot(along, normals) / _not_zero(dot(directions, normals), 1e-12)
            steps = np.clip(np.nan_to_num(steps), -typical / 4, typical / 4)
            lengths = lengths + steps
            on_face = reading.values[MASK] > 0
            # The first reading is where the last trace ended, so it misses even a tiny change.
            if done and abs(steps) @ on_face < NEWTON_TOLERANCE * typical * len(steps):
                break

        meets = on_face & (abs(steps) < 0.01 * typical) & (lengths > 0)
        self.lengths[face] = np.where(meets, lengths, self.lengths[face])
        return lengths, x, reading, meets


def _pulled_back(
    interface: Interface,
    passage: Passage,
    by_points: np.ndarray,
    by_leaving: np.ndarray,
    by_log_flux: np.ndarray,
) -> tuple[FaceGradient, np.ndarray, np.ndarray]:
    """The gradient for one face, and those by the origins and directions of the arriving rays."""
    chart = interface.chart
    d = passage.arriving
    n = passage.normals
    x = passage.x
    values, rates, _, _ = passage.reading
    mu = np.reshape(interface.index_ratio, (-1, 1))
    cos_before = dot(d, n)
    cos_after = dot(passage.leaving, n)

    # The loss depends on d·d′.
    by_turn = (by_log_flux * passage.passed_rates)[:, None]
    by_leaving = by_leaving + by_turn * d

    # The turn.
    by_r = by_leaving - passage.leaving * (dot(n, by_leaving) / _not_zero(cos_after))[:, None]
    by_arriving = mu * by_r + by_turn * passage.leaving
    by_normals = (cos_after - mu[:, 0] * cos_before)[:, None] * by_r
    by_read_normals = by_normals - n * dot(n, by_normals)[:, None]
    by_read_normals /= passage.normal_lengths[:, None]

    # The normal and the mask are read at x, which moves with the point.
    by_mask = by_log_flux / np.maximum(values[MASK], 1e-6)
    by_x = np.einsum("kcr,rc->kr", rates[:, NORMAL], by_read_normals) + rates[:, MASK] * by_mask
    by_x /= chart.width(x, chart.encoded(x, values[HEIGHT]))
    across1, across2 = chart.across(x)
    by_points = by_points + by_x[0, :, None] * across1 + by_x[1, :, None] * across2

    # The point slides along the ray, until it is on the face again.
    by_h = dot(by_points, d) / _not_zero(cos_before)
    by_q = by_points - by_h[:, None] * n
    distance_by_v, _ = chart.rates(x, values[HEIGHT])
    by_v = by_h * dot(chart.rays(x)[1], n) * distance_by_v

    gradient = FaceGradient(passage.reading, x, np.vstack([by_v, by_read_normals.T]))
    return gradient, by_q, by_arriving + passage.lengths[:, None] * by_q


def _not_zero(cosines: np.ndarray, least: float = GRAZING) -> np.ndarray:
    return np.copysign(np.maximum(abs(cosines), least), cosines)
