import numpy as np
import pytest

import femreflector as fr
from femreflector.fem.field import Field
from femreflector.fem.mesher import convex_mesh
from femreflector.fem.polynomials import Location, with_derivatives
from femreflector.fem.space import Space

SHAPES = {
    "ellipse": (fr.Ellipse((10, 0.5), (3, 1)), 5 * np.pi),
    "rounded": (fr.Rectangle((4, 2), corner_radius=0.5), 7 + np.pi / 4),
    "triangle": (fr.Polygon([[0, 0], [10, 1], [2, 7]]), 34),
}


def mesh_of(outline, rings=5):
    return convex_mesh(outline.boundary(6 * rings), outline.snap, rings)


def graded(outline):
    mesh, random = mesh_of(outline), np.random.default_rng(2)
    for _ in range(3):
        mesh = mesh.refined(outline.snap, random.choice(len(mesh.triangles), 40))
    return mesh


@pytest.mark.parametrize("name", SHAPES)
def test_a_refined_mesh_still_tiles_its_domain(name):
    outline, area = SHAPES[name]
    mesh = graded(outline)
    assert Space(mesh, 2).cells.weights.sum() == pytest.approx(area, rel=1e-4)
    # Euler's formula fails if a point hangs on a neighbour's side.
    assert len(mesh.points) - len(mesh.edges[0]) + len(mesh.triangles) == 1


def test_a_curved_boundary_gives_the_perimeter_to_fourth_order():
    disc = fr.Disc(1)
    mesh = mesh_of(disc, 3)
    coarse, fine = (
        abs(Space(m, 2).boundary.weights.sum() - 2 * np.pi) for m in (mesh, mesh.refined(disc.snap))
    )
    assert coarse / fine == pytest.approx(16, rel=0.05)


@pytest.mark.parametrize("name", SHAPES)
def test_points_are_found_in_their_elements(name):
    outline = SHAPES[name][0]
    mesh, points = graded(outline), outline.quadrature(16)[0][::7]
    where = mesh.locate(points)
    assert mesh.position(where) == pytest.approx(points, abs=1e-10)
    assert where.depth.min() > -1e-2


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_a_field_holds_polynomials_of_its_degree(degree):
    outline = SHAPES["triangle"][0]
    space, points = Space(graded(outline), degree), outline.quadrature(8)[0]
    field = space.field((space.nodes + 9) ** degree)
    assert field(points) == pytest.approx((points + 9) ** degree)
    slope = degree * (points + 9) ** (degree - 1)
    assert np.array(field.derivatives(space.mesh.locate(points))) == pytest.approx(
        np.array([slope, 1j * slope])
    )
    assert (Field.from_local(space.mesh, degree, field.local).values == field.values).all()


def test_a_field_is_inverted():
    outline = SHAPES["triangle"][0]
    space, points = Space(graded(outline), 2), outline.quadrature(8)[0]
    assert space.field((space.nodes + 2) ** 2).invert((points + 2) ** 2) == pytest.approx(points)


def test_horners_scheme_gives_a_cubic_and_both_its_derivatives():
    # 1 + 2 s³ + 3i s t + 4 s t² − t³, with the power of s running fastest.
    coefficients = np.array([[0] * 10, [1, 0, 0, 2, 0, 3j, 0, 0, 4, -1]])
    s, t = 0.3, 0.6
    found = with_derivatives(coefficients, 3, Location(np.array([1]), np.array([s + 1j * t])))
    value = 1 + 2 * s**3 + 3j * s * t + 4 * s * t**2 - t**3
    expected = value, 6 * s**2 + 3j * t + 4 * t**2, 3j * s + 8 * s * t - 3 * t**2
    assert np.ravel(found) == pytest.approx(expected)
