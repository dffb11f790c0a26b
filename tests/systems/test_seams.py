"""Systems that the package does not have, put together from its pieces with no change to it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import femreflector as fr
from femreflector.correction.tool import for_tool
from femreflector.geometry.coordinates import unit
from femreflector.raytrace.detector import detect
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.solver.adaptivity import solve_map
from femreflector.solver.equation import Equation
from femreflector.solver.transport_problem import TransportProblem
from femreflector.systems.receivers import CollimatedBeam


class QuadraticCost(Equation):
    """Optimal transport with the cost |x − z|² / 2."""

    separable = True
    sign = -1

    def gradient(self, side, x, z, potential=None):
        return x - z if side == "source" else z - x

    def mixed_derivative(self, side, x, z, potential):
        return -np.ones_like(x + z), None

    def conjugate(self, side, x, z, potential):
        return abs(x - z) ** 2 / 2 - potential


def even(points):
    return np.ones(np.shape(points))


def test_the_solver_takes_a_transport_problem_with_no_optics():
    """The optimal map between an even disc and an even ellipse stretches each axis."""
    disc, ellipse = fr.Disc(1, (4, 1)), fr.Ellipse((3, 2), (-1, 5))
    problem = TransportProblem(QuadraticCost(), disc, even, ellipse, even, fr.SolverSettings())
    solution = solve_map(problem)
    offsets = np.array([0, 0.5, -0.3 + 0.6j])
    expected = -1 + 5j + 3 * offsets.real + 2j * offsets.imag
    assert solution.converged
    assert solution.map_field(4 + 1j + offsets) == pytest.approx(expected, abs=1e-4)


def plane(centre, normal, size):
    first = unit(np.cross(normal, [0, 1, 0]))
    corners = size * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) @ [first, [0, 1, 0]]
    normals = np.tile(unit(np.array(normal, float)), (4, 1))
    return fr.Mirror(centre + corners, normals, np.array([[0, 1, 2], [0, 2, 3]])).wound()


def with_faces(count, receiver):
    """An even cone of ±10°, and so many perfect mirrors."""
    layout = fr.Layout(target_distance=20, reduced_path_length=15, first_mirror_distance=10)
    problem = fr.Problem(fr.Source(half_angle=10), fr.Target(fr.Disc(20, (30, 0))), layout)
    interfaces = (problem.system.interfaces[0],) * count
    return SimpleNamespace(
        system=replace(problem.system, interfaces=interfaces, receiver=receiver),
        interfaces_for=lambda numbers: interfaces,
        **{key: getattr(problem, key) for key in ("source", "target", "aperture", "optic")},
        throughput=problem.throughput,
    )


FOLDS = [
    plane([0, 0, 10], [1, 0, -1], 4),  # turns the light to +x
    plane([12, 0, 10], [-1, 0, 1], 8),  # to +z
    plane([12, 0, 30], [1, 0, -1], 14),  # to +x again
]
ALONG_X = np.array([[0, 0, 1.0], [0, 1, 0], [-1, 0, 0]])


@pytest.mark.parametrize(("count", "unfolded"), [(1, 10 + 50), (3, 10 + 12 + 20 + 38)])
def test_the_tracer_walks_any_number_of_faces(count, unfolded):
    """Flat mirrors only fold a cone, which then lights a disc as if it had gone straight on."""
    problem = with_faces(count, CollimatedBeam(ALONG_X, distance=50))
    tracer = SequentialTracer.of(problem, FOLDS[:count])
    places = tracer.arrivals(tracer.follow(0, 4000)).places
    centre = -10 if count == 1 else -30
    assert abs(places - centre).max() == pytest.approx(unfolded * np.tan(np.radians(10)), rel=2e-3)
    assert detect(tracer, 4000, check_obstruction=True).blocked.shape == (count + 1, count)


def test_a_fixed_face_is_not_rounded_for_the_tool():
    design = fr.solve(fr.example("uniform_skew"), mesh_size=0.25, degree=2)
    radii = design.made.radii
    sharpest = int(np.argmin(radii))
    problem = replace(design.problem, mirrors=fr.Mirrors(smallest_radius=1.5 * min(radii)))
    fixed = tuple(replace(each, is_free=False) for each in problem.system.interfaces)
    vars(problem)["system"] = replace(problem.system, interfaces=fixed)
    kept = for_tool(design.stated_as(problem))
    assert kept.made.radii[sharpest] < 0.9 * problem.mirrors.smallest_radius
