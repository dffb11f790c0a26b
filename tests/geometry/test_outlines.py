import numpy as np
import pytest
from matplotlib.path import Path

import femreflector as fr
from femreflector.geometry.offsets import hull_outline, rim_in_steps, rounded

CROSS = [[1, 1], [1, 3], [-1, 3], [-1, 1], [-3, 1], [-3, -1]]
CROSS += [[-x, -y] for x, y in CROSS]


def star(seed):
    """A simple polygon with random radii, in either winding."""
    random = np.random.default_rng(seed)
    count = random.integers(5, 15)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.8, count)) / count
    points = random.uniform(0.3, 3, count) * np.exp(1j * angles * (-1) ** seed)
    return fr.Polygon(np.c_[points.real, points.imag], center=(1, -2))


def dense_boundary(outline):
    corners = outline.boundary(2000)
    steps = np.linspace(0, 1, 1 + 40_000 // len(corners))
    return corners, (corners + np.outer(steps, np.roll(corners, -1) - corners)).ravel()


OUTLINES = [
    fr.Disc(2, (1, -2)),
    fr.Ellipse((3, 0.15), (1, -2)),
    fr.Ellipse((1, 2), (1, -2)),
    fr.Rectangle((4, 0.2), (1, -2)),
    fr.Rectangle((4, 2), (1, -2), corner_radius=0.5),
    fr.Rectangle((4, 2), (1, -2), corner_radius=1),
    fr.Polygon(CROSS, (1, -2)),
    *map(star, range(6)),
]


@pytest.mark.parametrize("outline", OUTLINES)
def test_no_point_of_the_curve_is_nearer_than_the_nearest(outline):
    points = np.random.default_rng(0).normal(size=(120, 2)) @ [2, 1j] + (1 - 2j)
    corners, curve = dense_boundary(outline)
    foot, normal = outline.nearest(points)
    distance = abs(points - foot)
    assert (distance <= abs(points[:, None] - curve).min(axis=1) + 1e-5).all()
    assert abs(foot[:, None] - curve).min(axis=1).max() < 0.04
    inside = Path(np.c_[corners.real, corners.imag]).contains_points(
        np.c_[points.real, points.imag]
    )
    assert (outline.contains(points) == inside).all()
    assert foot + np.where(inside, -1, 1) * distance * normal == pytest.approx(points, abs=1e-9)


@pytest.mark.parametrize(
    ("outline", "area"),
    [
        (fr.Ellipse((3, 0.5)), 1.5 * np.pi),
        (fr.Rectangle((4, 2), corner_radius=0.5), 7 + np.pi / 4),
        (fr.Polygon([[0, 0], [0, 1], [3, 0], [0, 0]]), 1.5),
        (fr.Polygon(CROSS), 28),  # its hull
    ],
)
def test_the_quadrature_gives_the_area(outline, area):
    assert outline.quadrature(32)[1].sum() == pytest.approx(area, rel=1e-5)


@pytest.mark.parametrize(
    ("vertices", "cause"),
    [
        ([[0, 0], [1, 1], [1, 0], [0, 1]], "crosses"),
        ([[0, 0], [2, 0], [2, 2], [1, 0], [0, 2]], "touches"),
        ([[0, 0], [1, 1], [2, 2]], "no area"),
        ([[1, 1], [1, 1], [1, 1]], "no area"),
        ([[0, 0], [1, 1]], "3 to"),
        ([[0, 0], [1, 1], [2, float("nan")]], "finite"),
    ],
)
def test_a_bad_polygon_is_refused(vertices, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.Polygon(vertices)


@pytest.mark.parametrize("seed", range(4))
def test_a_convex_polygon_contains_what_matplotlib_says(seed):
    hull = star(seed).hull if seed else fr.Polygon([(-2, -1), (2, -1), (2, 1), (0, 1), (-2, 1)])
    corners = hull.boundary(8)
    pairs = np.random.default_rng(seed).uniform(-5, 5, (3000, 2))
    expected = Path(np.c_[corners.real, corners.imag]).contains_points(pairs)
    assert (hull.contains(pairs @ [1, 1j]) == expected).all()


@pytest.mark.parametrize("outline", [fr.Ellipse((3, 1)), fr.Rectangle((4, 2)), fr.Disc(1)])
def test_a_mirrored_hull_is_symmetric_and_has_the_area_of_steiners_formula(outline):
    rim = rim_in_steps(outline, 200)
    uneven_reach = 0.3 + 1e-4 * np.random.default_rng(0).random(len(rim))
    corners = hull_outline(rounded(rim, uneven_reach), (0, 0), mirrored=(0, 1)).boundary(8)
    assert set(corners) == set(corners.conj()) == set(-corners)

    def area(points):
        return (points.conj() * np.roll(points, -1)).imag.sum() / 2

    perimeter = abs(np.roll(rim, -1) - rim).sum()
    assert area(corners) == pytest.approx(area(rim) + 0.3 * perimeter + np.pi * 0.09, rel=0.01)
