import json
from itertools import product

import numpy as np
import pytest
from cad_cases import disc_points, uniform
from exact_cases import skew_conic
from scipy.spatial import Delaunay
from scipy.spatial.transform import Rotation

import femreflector as fr
from femreflector.cad.shop import smallest_concave_radius
from femreflector.correction.tool import CURVATURE_SHARE, rounded
from femreflector.geometry.conic_fit import fit_conic
from femreflector.geometry.frames import Frame, flattest_direction
from femreflector.layouts.first_order import concave_radius


def conic_patch(radius, constant, center):
    """Points, normals and triangles of ρ² − 2 R z + (1 + k) z² = 0."""
    xy = disc_points(0.6, 1500) + center
    root = np.sqrt(radius**2 - (1 + constant) * (xy**2).sum(axis=1))
    normals = np.c_[-xy, root]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return np.c_[xy, (xy**2).sum(axis=1) / (radius + root)], normals, Delaunay(xy).simplices


@pytest.mark.parametrize("constant", [-2.5, -1, -0.4, 0.8])
def test_an_off_axis_conic_is_recovered(constant):
    points, normals, _ = conic_patch(2.5, constant, (0.7, -0.3))
    turn, middle = Rotation.from_rotvec([0.3, -0.5, 1.1]), points[0]
    points, normals = turn.apply(points - middle), turn.apply(normals)
    conic = fit_conic(points, normals, np.ones(len(points)))
    radius, found, vertex, axis = conic.prescription()
    assert (radius, found) == pytest.approx((2.5, constant), abs=1e-4)
    assert vertex == pytest.approx(turn.apply(-middle), abs=1e-4)
    assert axis == pytest.approx(turn.apply([0, 0, 1]), abs=1e-4)
    assert conic.departure(points + 0.01 * normals) == pytest.approx(0.01, abs=1e-6)


def test_a_plane_has_no_prescription_and_no_concave_radius():
    points, _, triangles = conic_patch(1, -1, (0, 0))
    points, normals = points * [1, 1, 0], np.tile([0.0, 0, 1], (len(points), 1))
    conic = fit_conic(points, normals, np.ones(len(points)))
    assert abs(conic.departure(points)).max() < 1e-12
    assert conic.prescription() is None
    assert smallest_concave_radius(fr.Mirror(points, normals, triangles)) == np.inf


def test_the_concave_radius_of_a_paraboloid_is_that_at_its_vertex():
    points, normals, triangles = conic_patch(2.5, -1, (0.1, 0))
    assert smallest_concave_radius(fr.Mirror(points, normals, triangles)) == pytest.approx(
        2.5, 1e-3
    )
    assert smallest_concave_radius(fr.Mirror(points, -normals, triangles[:, ::-1])) == np.inf


def test_tilts_are_intrinsic_rotations_about_x_y_z():
    upright = [
        Rotation.from_euler("XYZ", a, degrees=True) for a in product([0, 30], [90, -90], [50])
    ]
    for turn in [*Rotation.random(20, rng=1), *upright]:
        tilts = Frame(np.zeros(3), turn.as_matrix().T).tilts
        again = Rotation.from_euler("XYZ", tilts, degrees=True)
        assert again.as_matrix() == pytest.approx(turn.as_matrix(), abs=1e-9)


def test_the_flattest_direction_is_the_centre_of_a_cone_however_it_is_filled():
    rim = 0.8 * np.exp(1j * np.array([0.2, 2.0, 4.4]))
    xy = np.r_[disc_points(0.2) + np.array([0.5, 0]), np.c_[rim.real, rim.imag]]
    turn = Rotation.from_rotvec([1, 2, -0.5])
    normals = turn.apply(np.c_[xy, np.sqrt(1 - (xy**2).sum(axis=1))])
    assert flattest_direction(normals) == pytest.approx(turn.apply([0, 0, 1]))


def test_confocal_conics_have_the_figures_of_their_closed_forms():
    exact = skew_conic()
    design = fr.solve(exact.problem, mesh_size=0.2, degree=3)
    first, second = fr.shop_figures(design)
    assert max(first.departure_peak_to_valley, second.departure_peak_to_valley) < 1e-4
    assert second.conic["conic_constant"] == pytest.approx(-1, abs=0.01)
    beam = design.problem.layout.frame[:, 2]
    assert second.conic["axis"] @ second.frame.axes == pytest.approx(beam, abs=0.01)

    around = np.tan(np.radians(10)) * np.exp(1j * np.linspace(0, 2 * np.pi, 720))
    rim = exact.rays(np.c_[around.real, around.imag])
    incidence = np.degrees(np.arccos(rim.second_normal @ beam))
    assert second.incidence[1] == pytest.approx(incidence.max(), abs=0.05)
    incidence = np.degrees(np.arccos(-(rim.first * rim.first_normal).sum(axis=1) / rim.u))
    assert first.incidence == pytest.approx((incidence.min(), incidence.max()), abs=0.05)
    local = (rim.first - first.frame.origin) @ first.frame.axes.T
    assert first.aperture == pytest.approx(np.ptp(local, axis=0)[:2], rel=1e-3)
    assert first.sag[1] == pytest.approx(local[:, 2].max(), rel=1e-3)
    slope = np.degrees(np.arccos((rim.first_normal @ first.frame.axes[2]).min()))
    assert first.steepest_slope == pytest.approx(slope, abs=0.05)


def test_frames_are_right_handed_on_the_axial_ray_and_face_the_light():
    first, second = fr.shop_figures(uniform())
    assert first.frame.origin == pytest.approx([0, 0, 8])
    assert first.frame.axes[2, 2] < 0 < second.frame.axes[2] @ uniform().problem.layout.frame[:, 2]
    for figures in first, second:
        axes = np.array(json.loads(json.dumps(figures.to_dict(), allow_nan=False))["axes"])
        assert axes @ axes.T == pytest.approx(np.eye(3))
        assert np.linalg.det(axes) == pytest.approx(1)


def test_the_concave_radius_of_a_lens_is_that_which_a_tool_meets_from_the_air():
    # A Galilean expander in one piece: face 1 is hollow, and face 2 bulges. Magnifying M times over
    # the thickness d, the first has the radius (n − 1) d / (n (M − 1)) at its vertex.
    source = fr.Beam(profile=lambda x: 1 + 0 * x[..., 0], aperture=2)
    glass = fr.Lens(index=1.5, coating=1, distance=5, thickness=30)
    problem = fr.Problem(source, fr.Target(fr.Disc(2)), fr.Layout(target_distance=50), lens=glass)
    design = fr.solve(problem, mesh_size=0.3, degree=3)
    first, second = fr.shop_figures(design)
    assert first.smallest_concave_radius == pytest.approx(10, rel=0.03)
    assert concave_radius(design.solution) == pytest.approx(10, rel=0.03)
    assert second.smallest_concave_radius == design.made.radii[1] == np.inf
    assert first.sag[1] > 0.04 and second.sag[0] < -0.08

    faces = design.made.editable((12, 12))
    for face, radius in zip(faces, (14, np.inf), strict=True):
        mesh = face.interface.from_air(rounded(face, 14, lambda x: 1 + 0 * x.real).mesh(30))
        assert smallest_concave_radius(mesh) == pytest.approx(radius / CURVATURE_SHARE, rel=0.05)
    assert np.ptp(mesh.points[:, 2]) == pytest.approx(-second.sag[0], rel=0.02)
