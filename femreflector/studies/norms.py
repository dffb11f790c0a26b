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
from femreflector.geometry.outlines import Outline
from femreflector.studies.exact.solution import ExactSolution
from femreflector.systems.system import Rays


class Errors(NamedTuple):
    """Root mean squares over the lit part of the meshed domain."""

    l2_error: float  # of the map on the mesh, with both domains scaled to the unit disc's area
    h1_error: float  # the same with its first derivatives
    u_error: float  # of face 1, along the ray from the source
    w_error: float  # of face 2, along the beam


class _Reference(NamedTuple):
    """What a design is compared with, at some points of its mesh."""

    jet: Jet  # of the map
    at_same_x: Rays  # the rays that leave the source as the design's do
    at_same_y: Rays  # the rays that land on the target where the design's do


def errors(design: Design, reference: ExactSolution | Design) -> Errors:
    """The design's errors, by Gauss quadrature. A reference design must be meshed on its side."""
    problem = design.problem
    scale = problem.system.equation.scale
    # A reference design has the finer mesh. On its elements both maps are polynomials, so the
    # quadrature meets no kink.
    mesh = reference.map_field.mesh if isinstance(reference, Design) else design.map_field.mesh

    integrals = np.zeros(5)
    for where, weights in _quadrature(mesh, count=design.degree + 3):
        points = mesh.position(where)
        if design.side == "source":
            lit = problem.source.density(problem.aperture.clamp(points)) > 0
        else:
            lit = problem.target.density(scale * points) > 0
        if lit.any():
            integrals += _integrands(design, reference, points[lit]) @ weights[lit]
    lit_area = integrals[0]
    map_square, derivative_square, u_square, w_square = integrals[1:] / lit_area

    source_radius = _equivalent_radius(problem.aperture)
    target_radius = _equivalent_radius(problem.target.outline) / scale
    if design.side == "source":
        domain_radius = source_radius
        image_radius = target_radius
    else:
        domain_radius = target_radius
        image_radius = source_radius
    l2_square = map_square / image_radius**2
    h1_square = (map_square + derivative_square * domain_radius**2) / image_radius**2
    return Errors(*np.sqrt([l2_square, h1_square, u_square, w_square]).tolist())


def _equivalent_radius(outline: Outline) -> float:
    """The radius of a disc with the area of the outline's convex hull."""
    _, weights = outline.hull.quadrature(16)
    return np.sqrt(weights.sum() / np.pi)


def _quadrature(mesh: Mesh, count: int) -> Iterator[tuple[Location, np.ndarray]]:
    """The points and weights of a rule on each element, for one chunk of elements at a time.

    A square of count × count Gauss points is collapsed onto the triangle (the Duffy transform).
    The rule is exact up to the degree 2 count − 2.
    """
    t, weight = gauss(count)
    local = (t[:, None] + 1j * np.outer(1 - t, t)).ravel()
    weights = np.outer(weight * (1 - t), weight).ravel()
    for where in mesh.in_chunks(local):
        jacobian = abs(cross(*mesh.tangents(where)))
        yield where, weights * jacobian


def _integrands(
    design: Design, reference: ExactSolution | Design, points: np.ndarray
) -> np.ndarray:
    """Five rows at the points: 1, and the squared errors of the map, its derivative, u and w."""
    (images, d1, d2), rays = _sample(design, points)
    true_jet, same_x, same_y = _reference_at(reference, design.side, points, images)
    true_images, true_d1, true_d2 = true_jet
    map_square = abs2(images - true_images)
    derivative_square = abs2(d1 - true_d1) + abs2(d2 - true_d2)

    # On a reference design, one point of each pair has slid a little along its face. That is no
    # error of the surface, so each distance is measured to the reference's tangent plane.
    from_source, *_, outgoing = design.problem.system.directions(same_x)
    n1 = same_x.first_normal
    n2 = same_y.second_normal
    u_error = dot(rays.first - same_x.first, n1) / dot(from_source, n1)
    w_error = dot(rays.second - same_y.second, n2) / dot(n2, outgoing)

    ones = np.ones(len(points))
    return np.array([ones, map_square, derivative_square, u_error * u_error, w_error * w_error])


def _reference_at(
    reference: ExactSolution | Design, side: str, points: np.ndarray, images: np.ndarray
) -> _Reference:
    """The reference at points of a mesh on this side, which the design maps to `images`."""
    if isinstance(reference, Design):
        jet, rays = _sample(reference, points)
        return _Reference(jet, at_same_x=rays, at_same_y=rays)

    # x lies on the source, and z on the scaled target.
    x = points if side == "source" else images
    z = images if side == "source" else points
    forward = reference.exact_map.jet(x)
    inverse = reference.exact_map.inverse_jet(z, x)
    return _Reference(
        jet=forward if side == "source" else inverse,
        at_same_x=reference.rays_between(x, forward[0]),
        at_same_y=reference.rays_between(inverse[0], z),
    )


def _sample(design: Design, points: np.ndarray) -> tuple[Jet, Rays]:
    """The design's map with its derivatives, and its rays, at points of its mesh."""
    field = design.map_field
    where = field.mesh.locate(points)
    return (field.at(where), *field.derivatives(where)), design.rays_at(where)
