"""Designs for an emitter of finite size."""

from dataclasses import replace

import pytest
from real_cases import die, laser, uncorrected

import femreflector as fr
from femreflector.pipeline import design_for


@pytest.mark.long
def test_a_required_uniformity_costs_less_light_than_a_plain_enlargement():
    problem = die(requirements=fr.Requirements(uniformity=0.85))
    light = fr.trace(design_for(problem), rays=1_000_000)
    assert fr.trace(uncorrected(die()), rays=300_000).figures.uniformity < 0.75
    assert light.figures.uniformity >= 0.85
    # This plain disc is still too uneven, and a larger one would keep still less light.
    larger = fr.Target(fr.Disc(22.8, center=(80, 10)))
    mirrors = fr.solve(replace(problem.ideal, target=larger)).mirrors
    plain = fr.trace(uncorrected(die()), mirrors=mirrors, rays=1_000_000)
    assert plain.figures.uniformity < 0.85
    assert plain.on_target < light.on_target


def test_a_margin_on_mirror_2_brings_light_back_on_the_convex_branch():
    problem = die(branch="convex")
    point, best = (fr.trace(d, rays=300_000) for d in (uncorrected(problem), design_for(problem)))
    assert best.misplaced < 0.8 * point.misplaced


def test_astigmatism_is_taken_out_of_mirror_1():
    problem = laser(wavelength=None, astigmatism=2)
    point, best = (fr.trace(d, rays=300_000) for d in (uncorrected(problem), design_for(problem)))
    assert best.divergence < 0.2 * point.divergence
    assert best.misplaced < 0.5 * point.misplaced


def test_a_tiny_emitter_keeps_the_points_design():
    assert design_for(die(size=0.001)).faces is None
