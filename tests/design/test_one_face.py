"""Designs with one freeform face: their light, their lengths, and what refuses them."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from one_face_cases import AHEAD, BACK, BEAM, LED, SYSTEMS, TRIANGLE, wall
from scipy.special import erf

import femreflector as fr
from femreflector.delivery.focus import focus_of
from femreflector.formats.problem.reader import example_path
from femreflector.pipeline import design_for

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")

ROUGH = fr.SolverSettings(mesh_size=0.2, degree=2)
QUICK = "point, flat", "beam, dome", "point, convex mirror", "point, mirror, focus"


def rough(problem):
    return design_for(replace(problem, solver=ROUGH))


def advised(error):
    """The keys that a refusal offers, with their values."""
    offer = str(error).partition("These work: ")[2].partition(". That catches")[0]
    lines = re.split(r", (?=\w+\.\w+ =)", offer)
    pairs = [line.split(" = ") for line in lines]
    return {key: tomllib.loads(f"value = {value}")["value"] for key, value in pairs}


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.long) for name in SYSTEMS],
)
def test_traced_light_draws_the_pattern(name):
    design = design_for(SYSTEMS[name])
    traced = fr.trace(design, rays=100_000, bins=10)
    assert design.converged
    assert traced.misplaced < 0.004  # the mirror image of this triangle would misplace a third
    assert len(design.mirrors) == (2 if design.problem.lens else 1)


@pytest.mark.parametrize("branch", ["concave", "convex"])
def test_rays_cross_only_on_the_convex_branch(branch):
    design = rough(fr.Problem(BEAM, TRIANGLE, replace(BACK, branch=branch)))
    rays = design.rays([[0, -3], [0, 3]])
    across = design.problem.layout.frame[:, :2]
    on_mirror = np.diff(rays.first @ across, axis=0)[0]
    assert (on_mirror @ np.diff(rays.y, axis=0)[0] < 0) == (branch == "convex")


@pytest.mark.long
@pytest.mark.parametrize(
    "settings",
    [{"method": "alternating"}, {"method": "published", "degree": 1}, {"side": "target"}],
)
@pytest.mark.parametrize("name", ["point, dome", "beam, mirror"])
def test_every_method_finds_the_same_map(name, settings):
    problem = replace(SYSTEMS[name], target=fr.Target(fr.Ellipse((500, 350), (60, 40)))).ideal
    x = 0.7 * np.c_[problem.aperture.boundary(9).real, problem.aperture.boundary(9).imag]
    newton = fr.solve(problem).map(x)
    other = design_for(replace(problem, solver=fr.SolverSettings(mesh_size=0.1, **settings)))
    assert other.map(x) == pytest.approx(newton, abs=8)


def test_a_conic_mirror_has_the_source_and_a_point_of_the_axis_as_its_foci():
    layout = replace(BACK, polar_angle=180, branch="convex")
    exact = fr.conic_solution(half_angle=25, target=fr.Target(fr.Disc(400)), layout=layout)
    rays = exact.rays([[0.02, 0], [0.1, 0.05], [-0.1, 0.15]])
    ends = np.c_[rays.y, np.full(3, 1500)] @ layout.frame.T
    radii = [np.linalg.norm(points[:, :2], axis=1) for points in (rays.first, ends)]
    foci = rays.first + (radii[0] / sum(radii))[:, None] * (ends - rays.first)
    assert foci == pytest.approx(np.tile([0, 0, foci[0, 2]], (3, 1)), abs=1e-8)

    paths = np.linalg.norm(rays.first, axis=1) + np.linalg.norm(rays.first - foci, axis=1)
    assert paths == pytest.approx(30 + 30 - foci[0, 2])


@pytest.mark.parametrize("kind", ["conic", pytest.param("radial", marks=pytest.mark.long)])
def test_the_error_falls_at_the_order_of_the_degree_plus_one(kind):
    layout = replace(AHEAD, polar_angle=0)
    glass = fr.Lens(index=1.5, coating=1, entry="flat", distance=3, thickness=8)
    target = fr.Target(fr.Disc(700))
    if kind == "conic":
        target = replace(target, profile=fr.Gaussian((900, 1400)))
        case = fr.conic_solution(half_angle=40, target=target, layout=layout, lens=glass)
    else:
        case = fr.Problem(fr.Lambertian(half_angle=40), target, layout, lens=glass)
    study = fr.refinement_study(case, degree=(1, 2), levels=2, rays=0, mesh_size=1 / 6)
    assert kind in study.reference
    for row in study.rows:
        assert row.level == 1 or row.l2_order > row.degree + 0.75


def test_the_plate_for_a_square_at_a_focus_has_dickeys_phase():
    """For an unclipped beam, the phase along each axis is β (½√π ξ erf ξ + ½ (exp(−ξ²) − 1))."""
    problem = fr.Problem(
        fr.Beam(diameter=7, aperture=16),
        fr.Target(fr.Rectangle((0.4, 0.4))),
        fr.Layout(collimate=False, target_distance=100, focal_length=160),
        lens=fr.Lens(index=1.45, coating=1, distance=10, thickness=3),
    )
    x = np.linspace(-4, 4, 17)
    sag = fr.solve(problem).rays(np.c_[x, 0 * x]).second[:, 2] - 13

    wavelength = 1e-3
    beta = 2 * np.sqrt(2 * np.pi) * 3.5 * 0.2 / (wavelength * 160)
    xi = np.sqrt(2) * x / 3.5
    phase = beta * (np.sqrt(np.pi) * xi * erf(xi) + np.exp(-(xi**2)) - 1) / 2
    assert 2 * np.pi * 0.45 * sag / wavelength == pytest.approx(phase, abs=2e-3 * phase.max())


def test_each_axis_of_a_focus_has_its_own_beam_quality():
    problem = fr.Problem(
        fr.Beam(diameter=7, aperture=21, wavelength=1000, m2=(1, 20), coherent=False),
        fr.Target(fr.Rectangle((0.4, 8))),
        fr.Layout(collimate=False, target_distance=100, focal_length=160),
        solver=ROUGH,
        lens=fr.Lens(index=1.45, coating=1, distance=10, thickness=3),
    )
    design = fr.Design.of(problem, design_for(problem.ideal).solution)
    beta = 2 * np.sqrt(2 * np.pi) * 3.5 * 0.2 / (1e-3 * 160)
    assert focus_of(design).beta == pytest.approx((beta, beta), rel=0.02)


def test_chosen_lengths_keep_the_housing_and_the_envelope():
    problem = replace(wall(), solver=ROUGH)
    roomy = design_for(replace(problem, source=replace(problem.source, housing_radius=9)))
    assert 9 <= roomy.problem.lens.distance < 11

    small = design_for(replace(problem, layout=replace(problem.layout, envelope=8)))
    points = small.made.coarse[1].points
    assert 7 < np.ptp(points[:, 0]) <= 8
    assert "distance = " in small.choice[0]


def test_a_thin_lens_is_thickened_if_its_thickness_is_open():
    problem = replace(wall(distance=8), target=fr.Target(fr.Disc(420)), solver=ROUGH)
    exit_face = design_for(problem).made.coarse[1]
    assert np.linalg.norm(exit_face.points, axis=1).min() > 8.5


def test_a_cone_that_is_too_wide_is_refused_with_values_that_work():
    problem = replace(wall(distance=4, thickness=6), target=fr.Target(fr.Disc(100)), solver=ROUGH)
    with pytest.raises(fr.InputError, match="totally reflected") as refusal:
        design_for(problem)
    assert design_for(problem.with_keys(advised(refusal.value))).converged


def test_an_open_aperture_is_narrowed_and_the_loss_is_named():
    source = fr.LaserDiode(divergence=(100, 100))
    problem = replace(wall(), source=source, target=fr.Target(fr.Disc(60)), solver=ROUGH)
    design = design_for(problem)
    assert max(design.problem.source.half_angle) < 48  # arccos(1 / n), for so small a pattern
    assert any("was chosen. It catches" in warning for warning in design.warnings)


@pytest.mark.long
def test_a_mirror_whose_light_meets_the_housing_gets_values_that_work():
    layout = replace(BACK, polar_angle=175, first_mirror_distance=None)
    problem = fr.Problem(replace(LED, housing_radius=3), TRIANGLE, layout, solver=ROUGH)
    with pytest.raises(fr.InputError, match="stays 3 mm from the source") as refusal:
        design_for(problem)
    assert fr.clearance(design_for(problem.with_keys(advised(refusal.value)))).smallest > 0


def test_a_parallel_beam_that_is_refused_for_its_size_points_to_one_face():
    problem = replace(wall(), layout=fr.Layout(target_distance=1000))
    with pytest.raises(fr.InputError, match=r"layout\.collimate = false") as refusal:
        design_for(replace(problem, source=fr.Lambertian(half_angle=35)))
    assert "lens.thickness" not in str(refusal.value)


def test_a_design_cannot_be_moved():
    with pytest.raises(fr.InputError, match="only for the lengths that it was designed for"):
        rough(SYSTEMS["point, mirror"]).moved(target_distance=900)


@pytest.mark.long
def test_the_optimiser_evens_the_light_of_a_large_die(tmp_path):
    problem = replace(
        wall(distance=4, thickness=6),
        source=fr.Lambertian(half_angle=70, emitter_size=(1.5, 1.5)),
        target=fr.Target(fr.Rectangle((2400, 2000))),
        requirements=fr.Requirements(uniformity=0.88),
    )
    design = design_for(problem)
    light = fr.delivered(design)
    assert light.uniformity > 0.88 > 1.5 * fr.delivered(replace(design, faces=None)).uniformity
    assert design.mirrors[1].points[:, 2].max() < 11

    fr.save(design, tmp_path)
    assert fr.delivered(fr.load(tmp_path)).misplaced == pytest.approx(light.misplaced, abs=1e-3)


@pytest.mark.parametrize("word", ["False", "FALSE"])
def test_false_may_be_written_as_python_or_a_spreadsheet_writes_it(word, tmp_path):
    text = example_path("laser_line").read_text("utf-8").replace("= false", f"= {word}")
    (tmp_path / "line.toml").write_text(text, "utf-8")
    assert fr.read_problem(tmp_path / "line.toml").layout.collimate is False
