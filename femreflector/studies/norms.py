"""How far a solution lies from an exact one, or from a solution on a finer mesh."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from femreflector.design.design import Design
from femreflector.design.solving import without_rays
from femreflector.fem.field import Field
from femreflector.fem.mesh import Mesh
from femreflector.fem.polynomials import Location
from femreflector.geometry.coordinates import abs2, cross, dot
from femreflector.geometry.gauss import gauss
from femreflector.geometry.inversion import Jet
from femreflector.geometry.outlines import Outline
from femreflector.solver.transport_problem import MapSolution
from femreflector.studies.exact import ExactSolution
from femreflector.systems.exact_map import ExactMap
from femreflector.systems.system import Rays
from femreflector.transport.transport import TransportSolution

# Takes points of the mesh, and gives the true map's jet there and rows of further integrands.
Comparison = Callable[[np.ndarray, np.ndarray], tuple[Jet, list[np.ndarray]]]


class Errors(NamedTuple):
    """Root mean squares over the part of the meshed domain that has flux."""

    l2_error: float  # of the map on the mesh, with both domains scaled to the unit disc's area
    h1_error: float  # the same with its first derivatives
    # Of face 1 along the ray, or None if it is not free. For plain transport, of the potential.
    u_error: float | None
    w_error: float | None = None  # of face 2, along the beam


def errors(design: Design, reference: ExactSolution | Design) -> Errors:
    """A design's errors. A reference design must be meshed on the same side."""
    finer = reference.map_field if isinstance(reference, Design) else None
    compare = partial(_compare_faces, design, reference)
    l2_error, h1_error, (u_square, w_square) = _norms(without_rays(design.solution), finer, compare)
    u_error = u_square**0.5 if 0 in design.problem.system.free_faces else None
    return Errors(l2_error, h1_error, u_error, w_square**0.5)


def transport_errors(
    solution: TransportSolution, reference: ExactMap | TransportSolution
) -> Errors:
    """A transport solution's errors. That of the potential is taken about its mean."""
    finer = reference.solved.map_field if isinstance(reference, TransportSolution) else None
    compare = partial(_compare_potentials, solution, reference)
    l2_error, h1_error, (mean, mean_square) = _norms(solution.solved, finer, compare)
    return Errors(l2_error, h1_error, max(mean_square - mean**2, 0) ** 0.5)


def _norms(
    solution: MapSolution, finer: Field | None, compare: Comparison
) -> tuple[float, float, list[float]]:
    """The map's L² and H¹ errors, and the means of the further integrands, by Gauss quadrature."""
    problem = solution.problem
    field = solution.map_field
    scale = problem.equation.scale

    # On the elements of a finer reference both maps are polynomials, so the rule meets no kink.
    mesh = (finer or field).mesh
    integrals = 0.0
    for where, weights in _quadrature(mesh, count=field.degree + 3):
        points = mesh.position(where)
        if solution.side == "source":
            has_flux = problem.source_density(problem.source_outline.clamp(points)) > 0
        else:
            has_flux = problem.target_density(problem.target_outline.clamp(scale * points)) > 0
        if has_flux.any():
            integrals += _integrands(field, compare, points[has_flux]) @ weights[has_flux]
    area, *totals = np.ravel(integrals).tolist()
    map_square, derivative_square, *means = (total / area for total in totals)

    source_radius = _equivalent_radius(problem.source_outline)
    target_radius = _equivalent_radius(problem.target_outline) / scale
    if solution.side == "source":
        domain_radius = source_radius
        image_radius = target_radius
    else:
        domain_radius = target_radius
        image_radius = source_radius

    l2_error = map_square**0.5 / image_radius
    h1_error = (map_square + derivative_square * domain_radius**2) ** 0.5 / image_radius
    return l2_error, h1_error, means


def _equivalent_radius(outline: Outline) -> float:
    """The radius of a disc with the area of the outline's convex hull."""
    _, weights = outline.hull.quadrature(16)
    return float(np.sqrt(weights.sum() / np.pi))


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


def _integrands(field: Field, compare: Comparison, points: np.ndarray) -> np.ndarray:
    """Rows at the points: 1, the squared errors of the map and of its derivative, and the rest."""
    images, d1, d2 = _jet(field, points)
    (true_images, true_d1, true_d2), others = compare(points, images)
    map_square = abs2(images - true_images)
    derivative_square = abs2(d1 - true_d1) + abs2(d2 - true_d2)
    return np.array([np.ones(len(points)), map_square, derivative_square, *others])


def _jet(field: Field, points: np.ndarray) -> Jet:
    where = field.mesh.locate(points)
    return field.at(where), *field.derivatives(where)


def _compare_faces(
    design: Design, reference: ExactSolution | Design, points: np.ndarray, images: np.ndarray
) -> tuple[Jet, list[np.ndarray]]:
    """The true jet, and the squared errors of both faces."""
    if isinstance(reference, Design):
        jet = _jet(reference.map_field, points)
        same_x = same_y = _rays_on_mesh(reference, points)
    else:
        # These true rays leave the source as the design's do, and land where the design's do.
        x, z = (points, images) if design.side == "source" else (images, points)
        forward = reference.exact_map.jet(x)
        inverse = reference.exact_map.inverse_jet(z, x)
        jet = forward if design.side == "source" else inverse
        same_x = reference.rays_between(x, forward[0])
        same_y = reference.rays_between(inverse[0], z)

    # On a reference design, one point of each pair has slid a little along its face. That is no
    # error of the surface, so each distance is measured to the reference's tangent plane.
    rays = _rays_on_mesh(design, points)
    from_source, *_, outgoing = design.problem.system.directions(same_x)
    n1 = same_x.first_normal
    n2 = same_y.second_normal
    u_error = dot(rays.first - same_x.first, n1) / dot(from_source, n1)
    w_error = dot(rays.second - same_y.second, n2) / dot(n2, outgoing)
    return jet, [u_error * u_error, w_error * w_error]


def _rays_on_mesh(design: Design, points: np.ndarray) -> Rays:
    return design.rays_at(design.map_field.mesh.locate(points))


def _compare_potentials(
    solution: TransportSolution,
    reference: ExactMap | TransportSolution,
    points: np.ndarray,
    images: np.ndarray,
) -> tuple[Jet, list[np.ndarray]]:
    """The true jet, and the potential's error and its square."""
    on_source = solution.side == "source"
    x = points if on_source else images
    if isinstance(reference, TransportSolution):
        jet = _jet(reference.solved.map_field, points)
        true_potential = reference.potential_at(x)
    else:
        jet = reference.jet(x) if on_source else reference.inverse_jet(points, guess=x)
        true_potential = reference.potential(x)
    error = solution.potential_at(x) - true_potential
    return jet, [error, error * error]
