"""For each figure of the summary, a design that is bad in just that respect."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from output_cases import skip_drawing, small_design
from real_cases import die, laser, uncorrected
from scipy.spatial.transform import Rotation

import femreflector as fr
from femreflector.delivery.judgement import judged, spilled_on_purpose
from femreflector.delivery.ray_model import from_trace
from femreflector.design.design import Design
from femreflector.findings import Kind
from femreflector.report import output
from femreflector.report.options import OutputOptions
from femreflector.report.summary import summary
from femreflector.report.wording import delivered_line

RAYS = 40_000
ROUGH = fr.SolverSettings(tolerance=0.03)
CENTRE = np.array([-9, 3])  # of the small design's disc, whose radius is 2


def stated(design, source=None, coating=None, **needs):
    """The same faces under another statement of the problem."""
    problem = replace(
        design.problem,
        source=replace(design.problem.source, **source or {}),
        mirrors=fr.Mirrors(coating=coating),
        requirements=fr.Requirements(**needs),
    )
    return Design.of(problem, design.solution)


def light_of(design, **settings):
    return from_trace(design, fr.trace(design, rays=RAYS, **settings))


def verdict(design, light):
    return [(each.fatal, each.text) for each in judged(design, light)]


@pytest.fixture
def reported(tmp_path, monkeypatch):
    """The report and the summary of a design, with any other mirror 2."""
    skip_drawing(monkeypatch)

    def write(design, second=None, trace=True, **options):
        if second is not None:
            vars(design := replace(design))["mirrors"] = small_design().mirrors[0], second
        report = output.write(design, tmp_path, OutputOptions(trace=trace, rays=RAYS, **options))
        return report, summary(report, "out")

    return write


@cache
def washed_out():
    return light_of(uncorrected(die(7.0, solver=ROUGH)))


@pytest.mark.parametrize(
    ("needs", "fatal"),
    [({"efficiency": 1e-4}, [True]), ({"uniformity": 0.01}, [True]), ({"misplaced": 0.9}, [])],
)
def test_a_requirement_lifts_the_default_limits_only_for_what_it_covers(needs, fatal):
    found = judged(stated(uncorrected(die(7.0, solver=ROUGH)), peak=1.9, **needs), washed_out())
    assert [each.fatal for each in found] == fatal


def test_the_spill_of_reshaped_faces_is_excused_only_for_a_required_uniformity():
    wanted = fr.Target(fr.Disc(1.5, tuple(CENTRE)))
    problem = replace(small_design().problem, target=wanted, mirrors=fr.Mirrors(rms_slope=1e-6))
    faces = small_design().made.editable((12, 12))
    plain = Design.of(problem, small_design().solution, faces)
    even = replace(plain, problem=replace(problem, requirements=fr.Requirements(uniformity=0.5)))
    light = light_of(plain)
    spill = 1 - (1.5 / 2) ** 2
    assert (spilled_on_purpose(even), 1 - light.on_target) == pytest.approx([spill] * 2, abs=0.005)
    assert [fatal for fatal, _ in verdict(plain, light)] == [True]
    assert verdict(even, light) == []
    assert spilled_on_purpose(replace(even, faces=None)) == 0


def test_a_high_peak_gets_a_warning_unless_a_requirement_says_how_high_it_may_be():
    light = light_of(small_design())
    light = replace(light, noise=0.005, figures=replace(light.figures, peak=0.3))
    assert [(f, "peak of 30%" in text) for f, text in verdict(small_design(), light)] == [(0, 1)]
    assert verdict(stated(small_design(), peak=0.35), light) == []
    [(fatal, text)] = verdict(stated(small_design(), peak=0.2), light)
    assert fatal and "requirements.peak is 0.2" in text


def test_a_gaussian_under_a_large_die_is_not_called_uniform():
    problem = replace(die(4.0), target=fr.Target(fr.Disc(22, (80, 10)), fr.Gaussian(14)))
    light = light_of(uncorrected(replace(problem, solver=ROUGH)))
    assert light.uniformity < 0.3 < light.misplaced


def test_a_hole_shows_in_the_uniformity_though_it_misplaces_little():
    design, (first, second) = small_design(), small_design().mirrors
    # One of the 20 × 20 bins, and a little more.
    corners = second.points[second.triangles, :2] - CENTRE - 0.5
    kept = second.triangles[abs(corners).max(axis=2).min(axis=1) > 0.13]
    light = light_of(design, mirrors=(first, fr.Mirror(second.points, second.normals, kept)))
    assert light.uniformity < 0.05 and light.misplaced < 0.04
    assert [(fatal, "dark part" in text) for fatal, text in verdict(design, light)] == [(0, 1)]
    assert [fatal for fatal, _ in verdict(stated(design, uniformity=0.5), light)] == [True]


def test_a_short_mirror_loses_light(reported):
    second = small_design().mirrors[1]
    kept = second.triangles[second.points[second.triangles, 1].mean(axis=1) > CENTRE[1]]
    report, text = reported(small_design(), fr.Mirror(second.points, second.normals, kept))
    figures = report["trace"]["lost"], report["delivered"]["on_target"]
    assert figures == pytest.approx((0.5, 0.5), abs=0.01)
    assert report["efficiency"]["flux"] == pytest.approx(8 * 0.25 * 0.5, rel=0.02)
    assert text.startswith("Unfit design: the delivered light falls short")


def test_a_tilted_beam_strays(reported):
    second = small_design().mirrors[1]
    normals = Rotation.from_rotvec([0, 1e-3, 0]).apply(second.normals)
    report, text = reported(small_design(), fr.Mirror(second.points, normals, second.triangles))
    assert report["trace"]["tilt"] == pytest.approx(2e-3, rel=0.05)
    assert "stray 100.0%" in text
    assert any("off the beam's axis" in each for each in report["warnings"])


def test_a_step_in_a_mirror_spreads_the_path():
    first, second = small_design().mirrors
    cosines = second.normals[:, 2:]  # of the incidence, as the beam leaves along e3
    lifted = second.points + 0.002 * (second.points[:, 1:2] > CENTRE[1]) / cosines * second.normals
    stepped = first, fr.Mirror(lifted, second.normals, second.triangles)
    found = fr.trace(small_design(), rays=RAYS, mirrors=stepped).path_spread
    assert found == pytest.approx(0.002, rel=0.1)


@pytest.mark.parametrize(
    ("source", "coating", "loss"),
    [
        ({}, 0.9, "wider aperture"),
        ({}, 0.4, "absorption"),
        ({"emitter_size": 1.5}, None, "outside"),
    ],
)
def test_a_missed_efficiency_names_its_largest_loss(source, coating, loss):
    design = stated(small_design(), source, coating, efficiency=0.24, misplaced=0.999, peak=1.9)
    ((fatal, text),) = verdict(design, light_of(design))
    assert fatal and re.search(f"The largest loss is .*{loss}", text)


def test_a_dark_coating_is_warned_of(reported):
    report, text = reported(stated(small_design(), coating=0.1), trace=False)
    assert "efficiency 0.25% at reflectance 0.1" in text
    assert ["pass on only 1.0%" in each for each in report["warnings"]] == [True]


def test_a_required_efficiency_is_shown_and_a_given_reflectance_held_against_it(reported):
    design = stated(small_design(), efficiency=0.2)
    report, text = reported(design, trace=False)
    assert "efficiency 25.0%" in text and not report["warnings"]
    report, text = reported(design, trace=False, reflectance=0.5)
    assert ["efficiency is 0.06" in each for each in report["warnings"]] == [True]


def test_a_source_nearer_to_mirror_1_sends_it_more_light_but_no_share_passes_1(reported):
    report, _ = reported(small_design(), emitter=fr.Emitter(offset=(0, 0, 0.3)), distance=2)
    caught = report["emitter_trace"]["caught"]
    assert caught > 1.1 and 0.999 < report["efficiency"]["of_caught"] <= 1
    assert report["efficiency"]["of_source"] == pytest.approx(0.25 * caught, rel=0.001)


def test_a_wave_is_told_by_its_ripple_its_peak_and_its_wavefront():
    design = uncorrected(replace(laser(), solver=ROUGH))
    light = fr.delivered(design)
    report = {"delivered": light.to_dict()}
    leading = f"scalar waves: ripple {light.ripple:.1%}, peak {light.wave.peak:.1%}, misplaced"
    assert delivered_line(report).startswith(leading)
    # Fringes that are finer than the bins would misplace nothing.
    ((fatal, text),) = verdict(design, replace(light, misplaced=0.01))
    assert not fatal and "fringes" in text
    ((fatal, text),) = verdict(stated(design, misplaced=0.5), replace(light, wavefront=2.0))
    assert not fatal and "2 waves RMS" in text


@pytest.mark.parametrize(
    ("required", "misplaced", "noise", "kinds"),
    [
        (0.04, 0.02, 0.005, []),
        (0.04, 0.035, 0.005, [Kind.INPUT]),
        (0.04, 0.045, 0.005, [Kind.LIGHT, Kind.INPUT]),
        (None, 0.07, 0.01, [Kind.LIGHT]),
        (None, 0.0, 0.03, [Kind.INPUT]),
        (None, 0.06, 0.05, [Kind.LIGHT, Kind.INPUT]),
    ],
)
def test_a_ray_file_is_judged_by_its_estimate(required, misplaced, noise, kinds, monkeypatch):
    monkeypatch.setattr("femreflector.delivery.judgement._is_ray_file", lambda problem: True)
    light = replace(washed_out(), misplaced=misplaced, noise=noise)
    light = replace(light, figures=replace(light.figures, uniformity=1, peak=0))
    found = judged(stated(uncorrected(die(7.0, solver=ROUGH)), misplaced=required), light)
    assert [each.kind for each in found] == kinds
