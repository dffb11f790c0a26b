"""How far a design lies from an exact solution, or from a design on a finer mesh."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femreflector.design.design import Design
from femreflector.fem.mesh import Mesh
from femreflector.fem.polynomials import Location
from femreflector.geometry.coordinates import abs2, cross, dot
from femreflector.geometry.gauss import gauss
from femreflector.geometry.inversion import Jet
from femreflector.studies.exact.solution import ExactSolution
from femreflector.systems.system import Rays


class Errors(NamedTuple):
    """Root mean squares over the lit part of the meshed domain."""

    l2_error: float  # of the map on the mesh, with both domains scaled to the unit disc's area
    h1_error: float  # the same with its first derivatives
    u_error: float  # of face 1, along the ray from the source
    w_error: float  # of face 2, along the beam


def errors(design: Design, reference: ExactSolution | Design) -> Errors:
    """A reference design must have its mesh on the same side."""
    problem = design.problem
    scale = design.problem.system.equation.scale
    # On the finer mesh both maps are polynomials, so the rule meets no kink.
    mesh = (reference if isinstance(reference, Design) else design).map_field.mesh
    sums = np.zeros(5)
    for where, weights in _quadrature(mesh, design.degree + 3):
        points = mesh.position(where)
        if design.side == "source":
            lit = problem.source.density(problem.aperture.clamp(points)) > 0
        else:
            lit = problem.target.density(scale * points) > 0
        if lit.any():
            sums += _squares(design, reference, points[lit]) @ weights[lit]
    value, derivative, u, w = sums[1:] / sums[0]

    areas = [o.hull.quadrature(16)[1].sum() for o in (problem.aperture, problem.target.outline)]
    radii = np.sqrt(np.array(areas) / np.pi) / [1, scale]
    domain, image = radii if design.side == "source" else radii[::-1]
    squares = value / image**2, (value + derivative * domain**2) / image**2, u, w
    return Errors(*np.sqrt(squares).tolist())


def _quadrature(mesh: Mesh, count: int) -> Iterator[tuple[Location, np.ndarray]]:
    """A square of Gauss points collapsed onto each element: exact to degree 2 count − 2."""
    t, weight = gauss(count)
    local = (t[:, None] + 1j * np.outer(1 - t, t)).ravel()
    weights = np.outer(weight * (1 - t), weight).ravel()
    for where in mesh.in_chunks(local):
        yield where, weights * abs(cross(*mesh.tangents(where)))


def _squares(design: Design, reference: ExactSolution | Design, points: np.ndarray) -> np.ndarray:
    """1, and the squared errors of the map, its derivative, u and w, at points of the mesh."""
    (m, d1, d2), rays = _sample(design, points)
    if isinstance(reference, Design):
        true, same_x = _sample(reference, points)
        same_y = same_x
    else:
        x, z = (points, m) if design.side == "source" else (m, points)
        forward = reference.exact_map.jet(x)
        back = reference.exact_map.inverse_jet(z, x)
        true = forward if design.side == "source" else back
        same_x = reference.rays_between(x, forward[0])
        same_y = reference.rays_between(back[0], z)
    # On a reference design, one point of each pair has slid a little along its face. That is no
    # error of the surface, so each is held against the reference's tangent plane.
    s, beam = design.problem.system.directions(same_x)[::2]
    n1 = same_x.first_normal
    n2 = same_y.second_normal
    u = dot(rays.first - same_x.first, n1) / dot(s, n1)
    w = dot(rays.second - same_y.second, n2) / dot(n2, beam)
    derivative = abs2(d1 - true[1]) + abs2(d2 - true[2])
    return np.array([np.ones(len(points)), abs2(m - true[0]), derivative, u * u, w * w])


def _sample(design: Design, points: np.ndarray) -> tuple[Jet, Rays]:
    field = design.map_field
    where = field.mesh.locate(points)
    return (field.at(where), *field.derivatives(where)), design.rays_at(where)
