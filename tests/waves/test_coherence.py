"""Partly coherent light against a closed form, a plain sum over points, and rays."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import laser, uncorrected

import femreflector as fr
from femreflector.geometry.bins import misplaced_share
from femreflector.geometry.splines import grid_points
from femreflector.problem.coherence import gaussian_rule
from femreflector.raytrace.figures import in_bins
from femreflector.waves.face_to_face import FaceToFacePropagator
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.samples import MeshSampler
from femreflector.waves.wave import wave_from_face_2

WAVELENGTH = 0.0106


def under(**source):
    design = uncorrected(laser())
    return replace(design, problem=laser(**source))


def variances(wave):
    sums = wave.cells.sum(axis=1), wave.cells.sum(axis=0)
    return [np.cov(axis, aweights=w, ddof=0) for axis, w in zip(wave.grid, sums, strict=True)]


@pytest.mark.parametrize("lens", [None, fr.Lens(index=2.4, distance=50, thickness=40)])
def test_a_beam_spreads_as_the_gaussian_schell_model_says(lens):
    """The faces are a telescope of magnification M, and face 1 holds the beam's waist."""
    source = fr.Beam(diameter=4, aperture=9, wavelength=10_600, m2=(2.5, 1.3))
    keys = {} if lens else {"reduced_path_length": 160, "first_mirror_distance": 100}
    layout = fr.Layout(target_distance=600, **keys, **({} if lens else {"branch": "concave"}))
    target = fr.Target(fr.Disc(6.75, (0, 0) if lens else (30, 0)), fr.Gaussian(3))
    design = uncorrected(fr.Problem(source, target, layout, lens=lens))
    axial, system = design.rays([[0, 0]]), design.problem.system
    across = design.map([[0.1, 0]])[0, 0] - axial.y[0, 0]
    gap = np.linalg.norm(axial.second - axial.first) / system.index
    # Each reflection turns the image over once, so its sign is that of the rays' crossing.
    z = axial.w[0] + np.sign(across) * 1.5 * gap
    expected = 3**2 / 4 * (1 + (z * WAVELENGTH * np.array([2.5, 1.3]) / (np.pi * 3**2)) ** 2)
    assert expected[0] > 1.1 * expected[1]
    assert variances(fr.propagate(design)) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("emitter", [{"emitter_size": (0.02, 0.2)}, {"emitter_radius": 0.06}])
def test_a_few_waves_give_the_plain_sum_over_many_points(emitter):
    design = under(**emitter)
    problem, wave = design.problem, fr.propagate(design)
    if "emitter_size" in emitter:
        places = grid_points([0.02 * np.array([-0.29, 0.29]), np.arange(-9.5, 10) * 0.01]).ravel()
    else:
        turns = np.arange(40) + 0.5
        places = 0.06 * np.sqrt(turns / 40) * np.exp(2.39996j * turns)
    one, two = (MeshSampler(problem, design.mirrors[k], k)((128, 128)) for k in (0, 1))
    points, starts = one.points[one.lit], np.c_[places.real, places.imag, 0 * places.real]
    lengths = np.linalg.norm(points - starts[:, None], axis=-1)
    flux = problem.source.intensity((points - starts[:, None]) / lengths[..., None])
    flux /= (1 + abs(grid_points(one.grid)[one.lit]) ** 2) ** 2
    paths = lengths - np.linalg.norm(points, axis=1)
    fields = np.sqrt(flux / flux.sum()) * np.exp(2j * np.pi * paths / WAVELENGTH)
    fields = FaceToFacePropagator(problem, one, two, WAVELENGTH).forward(fields)
    expected, single = (
        wave_from_face_2(problem, FaceToPlanePropagator(problem, two), fields, 1),
        fr.propagate(under()),
    )
    off, coherent = (misplaced_share(in_bins(w.cells - expected.cells, 50)) for w in (wave, single))
    assert off < 0.002 and coherent > 0.01


def test_a_growing_emitter_passes_from_one_wave_into_rays():
    point, tiny = fr.delivered(under()), fr.delivered(under(emitter_size=(0.002, 0.005)))
    assert tiny.model == "waves" and tiny.misplaced == pytest.approx(point.misplaced, abs=1e-3)
    waves = fr.delivered(under(emitter_size=1.2))
    rays = fr.trace(under(emitter_size=1.2, coherent=False), rays=200_000)
    assert waves.model == "waves"
    assert waves.misplaced == pytest.approx(rays.misplaced, rel=0.2)


def test_coherent_overrides_the_emitters_size():
    one, point = fr.propagate(under(emitter_size=1, coherent=True)), fr.propagate(under())
    assert one.cells == pytest.approx(point.cells)
    assert not under(emitter_size=0.01, coherent=False).problem.source.is_coherent


def test_an_emitters_size_counts_in_the_problems_units():
    problem = laser(emitter_size=(1, 100))
    assert not problem.source.is_coherent
    assert replace(problem, units="um").source.is_coherent


def test_a_rule_without_its_faint_nodes_still_gives_the_gaussians_coherence():
    nodes, weights = gaussian_rule(np.array([12.0, 12.0]), most=49)
    assert len(weights) == 25 and weights @ nodes**2 == pytest.approx([1, 1])
    for shift in ([0.5, 0], [1, 1], [0, 2]):
        expected = np.exp(-np.sum(np.square(shift)) / 2)
        assert weights @ np.cos(nodes @ shift) == pytest.approx(expected, abs=0.015)
