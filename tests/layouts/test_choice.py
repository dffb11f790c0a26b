"""Chosen layouts are judged by a trace, and by measuring their meshes."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import femreflector as fr
from femreflector.design.solving import OpticalTransport
from femreflector.layouts.search import solve_coarsely
from femreflector.report import output
from femreflector.report.options import OutputOptions
from femreflector.report.shop_sections import envelope_section
from femreflector.solver.adaptivity import _with_verdict
from femreflector.systems.mirror_parameters import DEGREES_PER_MARGIN

QUICK = fr.SolverSettings(mesh_size=0.25, degree=2)


def problem(outline=None, source=None, **layout):
    source = source or fr.Lambertian(half_angle=25, housing_radius=2)
    layout = fr.Layout(**{"target_distance": 60, "polar_angle": 70, "azimuth": 30} | layout)
    return fr.Problem(source, fr.Target(outline or fr.Disc(3)), layout, solver=QUICK)


def points_of(design):
    return np.vstack([np.zeros(3), *(mirror.points for mirror in design.coarse_mirrors())])


def test_only_what_is_left_out_is_open():
    everything = "first_mirror_distance", "center", "reduced_path_length", "branch"
    assert pickle.loads(pickle.dumps(problem())).open_keys == everything
    given = problem(fr.Disc(3, center=(0.0, 0.0)), branch="convex", second_mirror_distance=50)
    assert given.open_keys == ("reduced_path_length",)
    assert problem(reduced_path_length=20, first_mirror_distance=8).open_keys == ()
    with pytest.raises(fr.InputError, match="reduced_path_length"):
        fr.refinement_study(problem(), levels=1)


def test_a_chosen_layout_is_clear_symmetric_and_in_its_box(tmp_path):
    design = fr.solve(problem(envelope=(14, 12, 11)))
    traced = fr.trace(design, rays=60_000, bins=10)
    assert traced.obstructed == 0 and traced.misplaced < 0.003
    assert fr.clearance(design, keep_out=2).smallest > 0
    assert (np.ptp(points_of(design), axis=0) <= (14, 12, 11)).all()
    assert design.problem.target.outline.center[1] == 0
    report = fr.export(design, tmp_path, trace=False)
    assert report["envelope"] == pytest.approx(np.ptp(points_of(design), axis=0), rel=0.002)
    assert fr.read_problem(tmp_path / "problem.toml") == design.problem
    assert "plane of symmetry" in fr.load(tmp_path).choice[1]


def test_given_numbers_stay():
    found = fr.solve(problem(fr.Disc(3, (9, 2)), branch="convex", first_mirror_distance=7)).problem
    assert (found.layout.branch, found.layout.first_mirror_distance) == ("convex", 7)
    assert found.target.outline.center == (9, 2)


@pytest.mark.long
def test_an_envelope_is_refused_with_one_that_works():
    """Mirror 2 alone is at least as wide as the beam's 6."""
    with pytest.raises(fr.InputError, match=r"layout\.envelope is 5") as refusal:
        fr.solve(problem(envelope=5))
    advised = float(re.search(r"would work is ([\d.]*\d)", str(refusal.value))[1])
    assert 0.85 * advised < pdist(points_of(fr.solve(problem(envelope=advised)))).max() <= advised


@pytest.mark.long
def test_an_emitter_is_imaged_near_the_target():
    """The image of mirror 1 lies |M| d behind mirror 2, on the convex branch."""
    source = fr.Lambertian(half_angle=15, emitter_radius=0.05)
    design = fr.clear(problem(source=source, envelope=40)).design
    ray, magnification = design.rays([0, 0]), 3 / np.sin(np.radians(15))
    gap = np.linalg.norm(ray.second - ray.first)
    assert design.problem.layout.branch == "convex"
    assert magnification / ray.u * gap == pytest.approx(ray.w, rel=0.2)


def test_clear_keeps_to_the_envelope_that_a_design_reports():
    roomy = problem(
        fr.Disc(3, (12, 0)), reduced_path_length=30, first_mirror_distance=12, envelope=15
    )
    with pytest.warns(fr.DesignWarning, match="layout.envelope is 15"):
        design = fr.solve(roomy)
    assert envelope_section(design) == pytest.approx(pdist(points_of(design)).max(), 0.002)
    assert 14 < pdist(points_of(fr.clear(roomy).design)).max() <= 15


def test_the_advice_near_a_straight_ray_is_about_the_layout():
    """In a backward beam, the ray at θ from the axis would run straight on to β tan(θ/2)."""
    layout = {"polar_angle": 180, "reduced_path_length": 30, "first_mirror_distance": 5}
    for angle, word in (35, "within 10° of passing straight"), (65, "soften"):
        centre = 30 * np.tan(np.radians(angle - 0.5) / 2) + 3
        given = replace(problem(fr.Disc(3, (centre, 0)), **layout), solver=fr.SolverSettings())
        rough = replace(
            solve_coarsely(given).solution,
            problem=OpticalTransport.of(given),
            estimated_misplaced=0.1,
        )
        rough = replace(rough, history=(replace(rough.history[-1], converged=True),))
        assert word in _with_verdict(rough, adapted=True).findings[0].text


def test_the_exported_radius_is_the_one_that_counts(tmp_path, monkeypatch):
    def write(design, folder, formats, options):
        return {}, [{"margin": 0.1, "smooth_concave_radius": radius} for radius in (None, 0.04)], []

    monkeypatch.setattr("femreflector.report.smooth_exports.write_smooth", write)
    design = solve_coarsely(
        problem(fr.Disc(3, (12, 0)), reduced_path_length=30, first_mirror_distance=12)
    )
    tooled = replace(
        design, problem=replace(design.problem, mirrors=fr.Mirrors(smallest_radius=0.5))
    )
    plain, sharp = OutputOptions(), OutputOptions(formats=("xyz",))
    assert not output.write(tooled, tmp_path, plain)["tool"]["failures"]
    for options in sharp, plain:  # a later run remembers it
        assert output.write(tooled, tmp_path, options)["tool"]["failures"]
    (warning,) = output.write(design, tmp_path, sharp)["tool"]["warnings"]
    assert "mirror 2 has a concave radius of 0.04" in warning


def test_a_stated_centre_is_never_taken_for_an_open_one():
    """The very same floats as the default's, and an outline that another problem has used."""
    unstated = problem().target.outline
    assert "center" in problem(replace(unstated, radius=4)).open_keys
    for center in tuple(unstated.center), list(unstated.center), (0.0, 5.0):
        assert "center" not in problem(fr.Disc(3, center)).open_keys
    assert "center" not in problem(fr.Disc(3, (fr.Disc.center[0], 5.0))).open_keys


@pytest.mark.long
def test_a_refusal_of_every_candidate_is_passed_on(monkeypatch):
    def refuse(design):
        raise fr.InputError("the wave calculation is past its limit")

    monkeypatch.setattr("femreflector.pipeline._corrected_for_light", refuse)
    with pytest.raises(fr.InputError, match="the wave calculation"):
        fr.solve(problem())


@pytest.mark.parametrize(
    ("source", "outline"),
    [
        (fr.LaserDiode(divergence=(30, 10), half_angle=(20, 6.8)), fr.Rectangle((40, 1.2))),
        (fr.LaserDiode(divergence=(12, 4), half_angle=(8, 2.7)), fr.Disc(0.8)),
    ],
)
def test_a_chosen_layout_has_no_sliver_and_room_for_margins(source, outline):
    layout = fr.Layout(target_distance=200, polar_angle=60)
    design = fr.solve(fr.Problem(source, fr.Target(outline), layout), mesh_size=0.3, degree=2)
    for face in design.coarse_mirrors():
        steps = face.points - face.points.mean(axis=0)
        length, width = np.ptp(steps @ np.linalg.eigh(steps.T @ steps)[1][:, :0:-1], axis=0)
        assert width > max(length / 20, 1)


@pytest.mark.parametrize("corner", [(1, 1), (-1, 1), (-1, -1), (1, -1)])
def test_the_least_turn_of_a_sketch_counts_the_corners_of_the_pattern(corner):
    centre = tuple(np.multiply(corner, (14, 12)))
    layout = fr.Layout(
        polar_angle=180, target_distance=100, reduced_path_length=30, first_mirror_distance=6
    )
    target = fr.Target(fr.Rectangle((20, 12), center=centre))
    beam = fr.Beam(diameter=0.001, aperture=0.002)
    sketched = fr.Problem(beam, target, replace(layout, branch="convex")).system.sketched
    margin = sketched.sketch(sketched.numbers(1, 0)[None]).feasibility_margin[0]

    # The nearest corner is (4, 6) from the beam, and tan(turn / 2) = that distance / β.
    turn = 2 * np.degrees(np.arctan(np.hypot(4, 6) / 30))
    assert 30 + DEGREES_PER_MARGIN * margin == pytest.approx(turn, abs=0.01)
