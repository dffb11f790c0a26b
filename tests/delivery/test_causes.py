"""Where two effects are stated, the one that is made far larger is named."""

from dataclasses import replace

import pytest
from real_cases import die, laser, uncorrected

import femreflector as fr
from femreflector.delivery.causes import cause
from femreflector.delivery.ray_model import from_trace


def named(design):
    light = from_trace(design, fr.trace(design, rays=200_000, bins=10))
    return cause(design, light, light.misplaced, 0.01)


def white_lens(material, size):
    source = fr.Lambertian(half_angle=30, emitter_size=size, spectrum=(440, 700))
    lens = fr.Lens(material=material, coating=1, distance=10, thickness=25)
    return fr.Problem(source, fr.Target(fr.Disc(10)), fr.Layout(target_distance=300), lens=lens)


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (die(2.0, mirrors=fr.Mirrors(rms_slope=1e-5)), "étendue"),
        (die(0.01, mirrors=fr.Mirrors(rms_slope=1e-2)), "mirrors.rms_slope"),
        (white_lens("polycarbonate", 0.002), "dispersion"),
        (white_lens("fused silica", 1.0), "étendue"),
    ],
)
def test_the_larger_blur_is_the_cause(problem, words):
    assert words in named(uncorrected(problem)).split(". What")[0]


def test_a_coarse_mesh_is_not_blamed_on_a_tiny_emitter():
    problem = replace(die(1e-4), target=fr.Target(fr.Disc(22, (80, 10)), fr.Ring(12, floor=0.1)))
    problem = replace(problem, solver=fr.SolverSettings(mesh_size=0.5, degree=1))
    with pytest.warns(fr.DesignWarning):
        design = uncorrected(problem)
    assert "solver.mesh_size" in named(design)


@pytest.mark.long
def test_a_lasers_large_emitter_is_not_blamed_on_diffraction():
    design = uncorrected(laser())
    small = replace(design, problem=laser(emitter_size=(0.001, 0.01)))
    large = replace(design, problem=laser(emitter_size=(0.001, 3.0)))
    causes = [cause(each, fr.delivered(each), 0.1, 0.05) for each in (small, large)]
    assert "main cause is diffraction" in causes[0] and "main cause is the source's" in causes[1]


def test_no_cause_is_named_for_far_more_than_any_effect_explains():
    design = uncorrected(die(0.01))
    light = from_trace(design, fr.trace(design, rays=200_000, bins=10))
    assert cause(design, light, 0.5, 0.05).startswith("No single cause was found")
