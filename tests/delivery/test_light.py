"""The delivered light, its figures and the verdict on it."""

from dataclasses import replace

import numpy as np
import pytest
from output_cases import skip_drawing, small_design
from real_cases import die, uncorrected
from scipy.special import erf

import femreflector as fr
from femreflector.delivery.judgement import judged
from femreflector.delivery.ray_model import from_trace
from femreflector.delivery.stop import share_on_margin
from femreflector.geometry.bins import cell_centres
from femreflector.raytrace.blur import emitter_blur
from femreflector.raytrace.figures import window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern
from femreflector.raytrace.sequential import SequentialTracer
from femreflector.report import output
from femreflector.report.options import OutputOptions


def test_the_figures_of_a_rectangle_under_a_gaussian_blur():
    target, sigma = fr.Target(fr.Rectangle((40, 20), (3, -2))), 0.5
    y = cell_centres(window_of(target), 300) - (3 - 2j)
    across = [
        erf((h - at) / sigma / 2**0.5) + erf((h + at) / sigma / 2**0.5)
        for h, at in ((20, y.real), (10, y.imag))
    ]
    found = Pattern(WantedPattern(target), across[0] * across[1]).figures
    assert found.edge_width == pytest.approx(2.563 * sigma, rel=0.06)
    # An edge takes σ / √(2π) from the bins beside it, which are 2 mm and 1 mm wide.
    loss = sigma / np.sqrt(2 * np.pi)
    mean = (1 - 2 * loss / 40) * (1 - 2 * loss / 20)
    assert found.uniformity == pytest.approx((1 - loss / 2) * (1 - loss / 1) / mean, abs=0.01)
    areas = [(40 + k * 2.563 * sigma) * (20 + k * 2.563 * sigma) for k in (1, -1)]
    assert found.edge_steepness == pytest.approx(1 - areas[1] / areas[0], abs=0.06)


@pytest.mark.parametrize(
    ("misplaced", "noise", "counts"),
    [(0.049, 0, (0, 0)), (0.055, 0.007, (0, 1)), (0.06, 0.06, (0, 0)), (0.31, 0.01, (1, 0))],
)
def test_noise_hides_no_blur_and_alone_is_no_fault(misplaced, noise, counts):
    design = uncorrected(die())
    light = from_trace(design, fr.trace(design, rays=1000))
    even = replace(light.figures, uniformity=1, peak=0)
    light = replace(light, misplaced=misplaced, noise=noise, figures=even)
    fatal = [finding.fatal for finding in judged(design, light)]
    assert (fatal.count(True), fatal.count(False)) == counts


def test_the_figures_of_two_levels():
    target = fr.Target(fr.Rectangle(10))
    cells = np.pad(np.repeat([1.0, 0.8], 100)[:, None] * np.ones(200), 50)
    found = Pattern(WantedPattern(target), cells).figures
    assert (found.uniformity, found.ripple) == pytest.approx((0.8 / 0.9, 0.1 / 0.9))
    assert (found.flatness_factor, found.beam_uniformity) == pytest.approx((0.9, 0.1 / 0.9))


def test_far_away_the_blur_is_what_etendue_demands():
    problem = replace(die(), source=fr.Lambertian(half_angle=10, emitter_size=0.05))
    # Étendue is kept: the die's area × π sin²Θ is the beam's area × its solid angle.
    angle = 0.05 * np.sin(np.radians(10)) / 22
    blur = emitter_blur(
        SequentialTracer.of(problem, uncorrected(problem).coarse_mirrors()), problem.emitter, 1e6
    )
    assert blur == pytest.approx(1e6 * angle, rel=0.03)


def test_the_light_on_a_margin_is_that_of_the_wider_cone():
    design = small_design()
    # With no fold, mirror 1 of a radial design meets its rim's rays at a known angle.
    layout = replace(design.problem.layout, first_mirror_distance=10)
    radial = fr.solve(fr.Problem(fr.Lambertian(half_angle=30), fr.Target(fr.Disc(2)), layout))
    rim = radial.rays([[np.tan(np.radians(15)), 0]])
    wider = np.radians(30) + 0.05 * abs(rim.first[0] @ rim.first_normal[0]) / rim.u[0] ** 2
    assert share_on_margin(radial, 0.05) == pytest.approx(1 - 0.25 / np.sin(wider) ** 2, rel=0.02)


@pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")
@pytest.mark.parametrize(
    ("size", "needs", "status", "words"),
    [
        (2.0, {}, "good", "étendue"),
        (7.0, {}, "unfit", "no detail below"),
        (0.5, {"efficiency": 0.2}, "good", None),
        (0.5, {"efficiency": 0.4}, "unfit", "catches 32.9%"),
    ],
)
def test_the_verdict_rests_on_the_stated_source(size, needs, status, words, tmp_path):
    design = replace(uncorrected(die()), problem=die(size, requirements=fr.Requirements(**needs)))
    report = fr.export(design, tmp_path, trace=False)
    messages, light = report["failures"] + report["warnings"], report["delivered"]
    assert (report["status"], light["model"]) == (status, "rays")
    messages = [message for message in messages if "has a peak of" not in message]
    assert [words in message for message in messages] == ([True] if words else [])
    in_cone = 100 * np.sin(np.radians(35)) ** 2
    assert report["efficiency"]["flux"] == pytest.approx(in_cone * light["on_target"], rel=0.02)
    assert report["efficiency"]["flux"] == pytest.approx(100 * light["efficiency"])


def test_an_analysis_fills_the_delivered_light_and_only_warns(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    options = OutputOptions(trace=True, rays=50_000, emitter=fr.Emitter(size=1))
    report = output.write(small_design(), tmp_path, options)
    assert report["delivered"]["misplaced"] > 0.3
    assert report["status"] == "good" and "as analysed" in report["warnings"][0]
    report = output.write(small_design(), tmp_path, replace(options, emitter=None))
    assert (report["delivered"]["model"], report["warnings"]) == ("point", [])
