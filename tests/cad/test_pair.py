from dataclasses import replace

import numpy as np
import pytest
from cad_cases import diode, disc_points, manufactured, uniform
from scipy.spatial import KDTree

import femreflector as fr
from femreflector.cad.sizing import is_folded
from femreflector.design.smoothing.pair import smooth_pair
from femreflector.design.smoothing.patch import Patch
from femreflector.geometry.inversion import invert_in_box
from femreflector.geometry.spline_surface import SplineSurface
from femreflector.geometry.splines import Spline


def heights_over(mirror, points, normals):
    """How far the surface lies from each point, and its normal there."""
    mesh_t = (
        mirror.border.mean()
        + np.outer(np.linspace(0, 1, 40), mirror.border[::16] - mirror.border.mean()).ravel()
    )
    starts = mesh_t[KDTree(mirror.spline(mesh_t)).query(points)[1]]
    across = np.linalg.svd(normals.mean(axis=0, keepdims=True))[2][1:].T @ [1, 1j]
    t = invert_in_box(
        lambda t: mirror.spline(t) @ across, points @ across, starts, mirror.spline.box
    )
    return np.linalg.norm(mirror.spline(t) - points, axis=1), mirror.normals(t)


@pytest.mark.parametrize("branch", ["convex", "concave"])
def test_surfaces_match_an_exact_solution(branch):
    exact, design = manufactured(branch)
    pair, rays = design.made.smooth((0.2, 0.2)), exact.rays(disc_points(np.tan(np.radians(10))))
    wanted = (rays.first, rays.first_normal), (rays.second, rays.second_normal)
    for mirror, (points, normals) in zip(pair.mirrors, wanted, strict=True):
        distance, found = heights_over(mirror, points, normals)
        assert distance.max() < 1e-4
        assert abs(found - normals).max() < 1e-3
        for axis in mirror.spline.axes:
            assert axis.degree - np.unique(axis.knots, return_counts=True)[1][1:-1].max() >= 2


def test_both_sides_give_the_same_mirrors():
    rays = uniform().rays(disc_points(0.09))
    pair = uniform(side="target").made.smooth((0.2, 0.2))
    assert pair.side == "target"
    assert heights_over(pair.mirrors[0], rays.first, rays.first_normal)[0].max() < 1e-4
    assert heights_over(pair.mirrors[1], rays.second, rays.second_normal)[0].max() < 1e-4


@pytest.mark.parametrize("side", ["source", "target"])
def test_the_image_is_the_inverse_of_the_gradient(side):
    chart, t = Patch(uniform().solution, side, (0, 0)), disc_points(0.9) @ [1, 1j]
    image, step = chart.designed_image(t), 1e-7 * (1 + 2j)
    assert chart.image(t, chart.gradient(t, image, None), None) == pytest.approx(image)
    change = (chart.gradient(t, image + step, None) - chart.gradient(t, image, None)) / step
    assert change == pytest.approx(chart.gain(t, image, None), rel=1e-4)


def test_dim_wings_do_not_fold_mirror_2_anywhere_on_its_surface():
    design = diode()
    pair = design.made.smooth((0.7, 0.2))
    second, beam = pair.mirrors[1], design.problem.layout.frame[:, 2]
    assert (second.normals_on_grid([axis.cuts(23) for axis in second.spline.axes]) @ beam).min() > 0
    faces = [mirror.widened(0.1).sampled() for mirror in pair.mirrors]
    traced = fr.trace(design, mirrors=faces, rays=1_000_000)
    assert traced.misplaced < 0.003
    assert traced.stray < 0.001

    crumpled = second.spline.coefficients.copy()
    i, j = (size // 2 for size in crumpled.shape[:2])
    crumpled[[i, i + 4], j] = crumpled[[i + 4, i], j]
    assert not is_folded(design, pair, 1, second)
    assert is_folded(
        design, pair, 1, SplineSurface(Spline(second.spline.axes, crumpled), second.edge)
    )


@pytest.mark.long
def test_a_dark_ring_with_corners_is_held_unfolded():
    target = fr.Target(fr.Rectangle((4, 3), center=(-5, 4)), fr.Ring(inner_radius=0.7))
    problem = fr.Problem(fr.Source(half_angle=11), target, uniform().problem.layout)
    design = fr.solve(problem, tolerance=0.01)
    pair = design.made.smooth((0.1, 0.1))
    faces = [mirror.widened(0.1) for mirror in pair.mirrors]
    assert not is_folded(design, pair, 0, faces[0])
    assert not is_folded(design, pair, 1, faces[1])
    traced = fr.trace(design, mirrors=[face.sampled() for face in faces], rays=300_000)
    assert traced.misplaced < 0.04
    assert pair.estimated_misplaced == pytest.approx(traced.misplaced, abs=0.006)


def test_a_failed_trial_over_the_other_side_keeps_the_fit_over_the_own_side(monkeypatch):
    solution, tried = uniform().solution, []

    def own_side_only(solution, side, margins):
        tried.append(side)
        if side != solution.side:
            raise np.linalg.LinAlgError
        return Patch(solution, side, margins)

    monkeypatch.setattr("femreflector.design.smoothing.pair.Patch", own_side_only)
    # With no early level, the first fit is poor enough for the other side to be tried.
    monkeypatch.setattr("femreflector.design.smoothing.pair.TRIAL_SPANS", 0)
    assert smooth_pair(solution, (0.1, 0.1)).side == solution.side
    assert set(tried) == {"source", "target"}


@pytest.mark.parametrize(("branch", "center"), [("concave", (-17.5, 3.3)), ("convex", (-17.5, 0))])
def test_rays_that_nearly_graze_mirror_1_are_held(branch, center):
    layout = fr.Layout(
        polar_angle=90,
        target_distance=40,
        reduced_path_length=22,
        first_mirror_distance=10,
        branch=branch,
    )
    problem = fr.Problem(fr.Source(half_angle=8), fr.Target(fr.Disc(1.5, center=center)), layout)
    design = fr.solve(problem, mesh_size=0.15, tolerance=0.01)
    pair = design.made.smooth((0.1, 0.1))
    assert pair.estimated_misplaced < 0.01
    assert not any(is_folded(design, pair, k, mirror) for k, mirror in enumerate(pair.mirrors))


def test_the_margin_is_a_distance_in_space():
    for mirror in uniform().made.smooth((0.3, 0.3)).mirrors:
        wide = mirror.widened(0.3)
        distance = KDTree(mirror.spline(mirror.edge)).query(wide.spline(wide.border))[0]
        assert distance == pytest.approx(0.3, rel=1e-3)
        assert mirror.widened(30) is None


def test_a_fit_that_is_sharper_than_the_tool_is_made_again():
    ring = fr.Target(fr.Disc(6, center=(10, 0)), lambda y: 0.03 + (np.hypot(*y.T) > 2))
    problem = replace(fr.example("led_square"), target=ring).with_keys({"layout.branch": "convex"})
    design = fr.solve(problem, tolerance=0.01)
    sharpest = min(face.concave_radius for face in design.made.smooth((0.1, 0.1)).mirrors)
    pair = design.made.smooth((0.1, 0.1), tool_radius=1.3 * sharpest)
    assert min(face.concave_radius for face in pair.mirrors) >= 1.3 * sharpest
