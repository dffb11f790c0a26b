"""A source of another width, fine slopes and roughness, against closed forms."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import femreflector as fr
from femreflector.correction.aperture import with_best_aperture
from femreflector.delivery.judgement import judged, spread_findings
from femreflector.delivery.ray_model import from_trace
from femreflector.delivery.spread import spread_of, with_source
from femreflector.pipeline import design_for_fixed_layout
from femreflector.raytrace.blur import scatter_spread
from femreflector.raytrace.sequential import SequentialTracer

WAIST, RADIUS = 1.0, 1.5


@cache
def periscope():
    """Two flats at 45°. The second is 20 from the target, and 10 from the first."""
    layout = fr.Layout(
        target_distance=40, reduced_path_length=10, first_mirror_distance=20, branch="concave"
    )
    target = fr.Target(fr.Disc(RADIUS, center=(-10, 0)), fr.Gaussian(WAIST))
    beam = fr.Beam(diameter=2 * WAIST, aperture=2 * RADIUS)
    return fr.solve(fr.Problem(beam, target, layout), mesh_size=0.5)


def stating(**tables):
    return replace(periscope(), problem=replace(periscope().problem, **tables))


def light_of(design):
    return from_trace(design, fr.trace(design, rays=200_000))


def within(radius, waist):
    return 1 - np.exp(-2 * (radius / waist) ** 2)


def misplaced(factor, rim=RADIUS):
    """Two Gaussians cross once, so it is the largest difference of their encircled shares."""
    r, wide = np.linspace(0, rim, 1000), factor * WAIST
    return abs(within(r, WAIST) / within(rim, WAIST) - within(r, wide) / within(rim, wide)).max()


def test_the_spread_of_a_gaussian():
    design = stating(source=replace(periscope().problem.source, spread=0.2))
    worst = spread_of(design, light := light_of(design))
    assert worst.misplaced == pytest.approx(misplaced(0.8), rel=0.02)
    assert worst.efficiency == pytest.approx(within(RADIUS, 1.2 * WAIST), abs=0.002)
    [warning] = spread_findings(design, light, worst)
    assert not warning.fatal
    assert spread_findings(periscope(), light, worst) == ()
    other = light_of(with_source(design, fr.Beam(diameter=2.4 * WAIST, aperture=1)))
    assert other.misplaced == pytest.approx(misplaced(1.2), rel=0.02)
    with pytest.raises(fr.InputError, match="parallel beam"):
        fr.delivered(design, source=fr.Lambertian(half_angle=30))
    with pytest.raises(fr.InputError, match="with a width"):
        fr.Lambertian(half_angle=30, spread=0.1)


def test_a_chosen_aperture_is_as_wide_as_the_requirement_allows():
    problem = replace(
        periscope().problem,
        source=fr.Beam(diameter=2 * WAIST, spread=0.1),
        requirements=fr.Requirements(misplaced=0.05),
        solver=fr.SolverSettings(tolerance=0.005),
    )
    design = with_best_aperture(problem, design_for_fixed_layout)
    rim = design.problem.source.aperture[0] / 2
    assert 0.042 < misplaced(0.9, rim) < 0.05
    assert f"catches {within(rim, WAIST):.1%}" in design.choice[1]


def test_fine_slopes_blur_a_periscope():
    """A slope turns a ray by twice itself within the fold, and by 2 cos 45° times across it."""
    design = stating(mirrors=fr.Mirrors(rms_slope=1e-3))
    tracer = SequentialTracer.of(design.problem, design.mirrors)
    expected = 1e-3 * np.hypot(30, 20) * np.array([2, 2**0.5])
    assert scatter_spread(tracer, 40) == pytest.approx(expected, rel=0.02)
    divergence = fr.trace(design, rays=20_000).divergence
    assert divergence == pytest.approx(1e-3 * np.sqrt(2 * (4 + 2)), rel=0.02)


def test_roughness_costs_light():
    rough = stating(mirrors=fr.Mirrors(roughness=20)).problem
    legs = np.array([[[0, 0, 1.0]], [[-1, 0, 0]], [[0, 0, 1]]])
    each = (4 * np.pi * 20 * np.cos(np.pi / 4) / 550) ** 2
    assert rough.throughput(*legs) == pytest.approx(np.exp(-2 * each))
    lens, straight = fr.Lens(index=1.5, coating=1, roughness=20), legs[[0, 0, 0]]
    assert not lens.is_perfect
    each = (2 * np.pi * 20 * 0.5 / 550) ** 2
    assert lens.specular(straight, 1.5, 550) == pytest.approx(np.exp(-2 * each))


def test_the_peak_of_a_narrower_gaussian_is_the_ratio_of_the_two_in_its_middle():
    light = light_of(with_source(periscope(), fr.Beam(diameter=1.6 * WAIST, aperture=1)))
    # Bins count where a tenth of the brightest is wanted. There, the ratio is exp(−k r²).
    k_r2 = 2 * (1 / 0.8**2 - 1) * np.log(10) / 2
    assert light.peak == pytest.approx(k_r2 / (1 - np.exp(-k_r2)) - 1, abs=0.04)


def test_the_arrival_angle_of_a_multimode_beam_is_that_of_its_gaussian_spread():
    beam = replace(periscope().problem.source, m2=20, wavelength=1000, coherent=False)
    sigma = 1e-3 / (np.pi * 2 * WAIST) * np.sqrt(20**2 - 1)
    light = light_of(stating(source=beam))
    assert light.arrival_angle == pytest.approx(sigma * np.sqrt(-2 * np.log(0.05)), rel=0.02)
    limit = 0.9 * np.degrees(light.arrival_angle)
    design = stating(source=beam, requirements=fr.Requirements(arrival_angle=limit))
    assert "arrival angle" in judged(design, light)[0].text
