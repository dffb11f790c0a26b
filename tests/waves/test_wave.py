"""The wave calculation against closed forms, an outside library, and the plain sum."""

from dataclasses import replace

import numpy as np
import pytest
from real_cases import gaussian_pair, laser, uncorrected
from scipy.special import fresnel

import femreflector as fr
from femreflector.geometry.splines import grid_points
from femreflector.waves.beam import Beam
from femreflector.waves.between import Gap
from femreflector.waves.samples import MeshSampler, MirrorSamples
from femreflector.waves.wave import source_field

WAVELENGTH = 0.0106


def tilted_square(side, count, slope):
    """A flat mirror 2 whose height along the beam, which runs along e3, rises along a1."""
    axis = side * ((np.arange(count) + 0.5) / count - 0.5)
    y = grid_points((axis, axis))
    points = np.stack([y.real, y.imag, slope * y.real], axis=-1)
    problem = laser()
    problem = replace(problem, layout=replace(problem.layout, polar_angle=0, azimuth=0))
    return Beam(problem, MirrorSamples(None, (axis, axis), points, points)), y


def test_a_square_has_its_fresnel_integrals():
    beam, y = tilted_square(10, 400, 0)
    at = np.linspace(-7, 7, 57)
    found = beam.to(200, (at, at)).forward(np.ones(y.size))
    (s0, c0), (s1, c1) = (
        fresnel((edge - at) * np.sqrt(2 / (WAVELENGTH * 200))) for edge in (-5, 5)
    )
    line = (c1 - c0 + 1j * (s1 - s0)) / np.sqrt(2j)
    assert found == pytest.approx(np.outer(line, line), abs=0.01)


@pytest.mark.parametrize("distance", [-40, 0.0, 300])
def test_a_gaussian_beam_that_starts_on_a_tilted_surface_keeps_its_closed_form(distance):
    def gaussian(y, z):
        q = 1 + 1j * z * WAVELENGTH / (np.pi * 0.6**2)
        return np.exp(-(abs(y - 0.3j) ** 2) / (0.6**2 * q)) / q

    beam, y = tilted_square(8, 96, 2.0)
    at = np.linspace(-2, 2, 21), np.linspace(-1, 3, 17)
    found = beam.to(distance, at).forward(gaussian(y, 2.0 * y.real).ravel())
    # The slope of 2 and the beam's divergence of 0.006 leave an obliquity of up to half of 0.012.
    assert found == pytest.approx(gaussian(grid_points(at), distance), abs=6e-3)


def test_the_beam_agrees_with_lightpipes():
    pipes = pytest.importorskip("LightPipes", reason="LightPipes is not installed")
    beam, y = tilted_square(24, 256, 0)
    start = np.exp(-((y.real / 4) ** 4) - (y.imag / 2.5) ** 6 + 0.3j * y.real + 0.02j * y.imag**3)
    theirs = pipes.Begin(24, WAVELENGTH, 256)
    theirs.field = start
    expected = abs(pipes.Forvard(theirs, 250).field) ** 2
    found = abs(beam.to(250, beam.second.grid).forward(start.ravel())) ** 2
    assert abs(expected - abs(start) ** 2).max() > 0.1
    assert found == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("branch", ["concave", "convex"])
def test_two_mirrors_collimate_a_gaussian_beam_as_the_closed_form_says(branch):
    """The beam leaves a waist of λ / (π θ) one focal length before a lens of that length."""
    design, waist, far = uncorrected(gaussian_pair(branch, 1.0)), 1.0, 600
    wave = fr.propagate(design, distance=far)
    axial = design.rays([[0, 0]])
    u, gap = axial.u[0], np.linalg.norm(axial.second - axial.first)
    growth = -design.problem.layout.sign * waist / (u * np.tan(np.radians(3)))
    # The waist lies where mirror 2 images the source's far field, whose plane of zero curvature
    # is |growth| × (gap + growth × u) before it.
    z = far - axial.second[0] @ design.problem.layout.frame[:, 2] + growth * (gap + growth * u)
    width = waist * np.hypot(1, z * WAVELENGTH / (np.pi * waist**2))
    assert (abs(wave.field) ** 2).max() == pytest.approx(2 / (np.pi * width**2), rel=0.03)
    assert wave.arrived == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(("branch", "astigmatism"), [("concave", 0), ("convex", 3)])
def test_the_windows_give_the_plain_sum(branch, astigmatism):
    design = uncorrected(laser(branch=branch))
    problem = replace(
        design.problem, source=replace(design.problem.source, astigmatism=astigmatism)
    )
    first, second = (MeshSampler(problem, mirror, k) for k, mirror in enumerate(design.mirrors))
    one, fine, two = first((120, 120)), first((200, 200)), second((128, 128))
    gap = Gap(problem, one, two)
    found = gap.forward(source_field(problem, one)[0])

    p, q, normals = fine.points[fine.lit], two.points[two.lit][::199], fine.normals[fine.lit]
    u, beam = np.linalg.norm(p, axis=1), problem.layout.frame[:, 2]
    s, x = p / u[:, None], grid_points(fine.grid)[fine.lit]
    # The slow axis is e2, and its rays start that far behind the origin.
    path = u + np.hypot(p[:, 1], np.hypot(p[:, 0], p[:, 2]) + astigmatism) - u - astigmatism
    area = fine.pitch.prod() * (2 * u / (1 + abs(x) ** 2)) ** 2 / abs((s * normals).sum(1))
    d = np.linalg.norm(q[:, None] - p, axis=2)
    leaving = ((q[:, None] - p) * normals).sum(2) / d
    waves = np.exp(2j * np.pi * (path + d - (q @ beam)[:, None] - 330) / WAVELENGTH)
    expected = (waves * np.sqrt(leaving) / d) @ (source_field(problem, fine)[0] * np.sqrt(area))
    assert np.linalg.norm(found[::199] * WAVELENGTH - expected) < 0.04 * np.linalg.norm(expected)

    other = np.random.default_rng(0).normal(size=(len(found), 2)) @ [1, 1j]
    field = source_field(problem, one)[0]
    assert np.vdot(gap.adjoint(other), field) == pytest.approx(np.vdot(other, found), rel=1e-3)


def test_the_wave_is_saved_and_followed_along_the_beam(tmp_path):
    wave = fr.propagate(uncorrected(laser()))
    wave.save(tmp_path / "field.npz")
    with np.load(tmp_path / "field.npz") as stored:
        flux = (
            (abs(stored["field"]) ** 2).sum() * np.diff(stored["a1"])[0] * np.diff(stored["a2"])[0]
        )
    assert flux == pytest.approx(wave.arrived, abs=0.01)
    assert wave.side_view([100])[0] == pytest.approx(abs(wave.field[:, 150]) ** 2, abs=1e-6)
    assert wave.holds(wave.misplaced / 2) is None
    near, far = wave.holds(budget := wave.misplaced + 0.005)
    assert near < 100 < far and wave.at(far).misplaced == pytest.approx(budget, abs=0.002)


def test_the_flatness_of_triangles_is_no_wavefront_error():
    design = uncorrected(laser())
    traced = fr.trace(design, rays=5000, mirrors=design.coarse_mirrors(), wavelength=10_600)
    assert traced.diffraction.path_waves < 0.1 * traced.path_spread / WAVELENGTH


@pytest.mark.parametrize(
    ("wavelength", "word"), [(10, "million samples"), (1e6, "wavelengths wide")]
)
def test_past_its_limits_a_design_is_refused_and_an_analysis_falls_back(wavelength, word, tmp_path):
    with pytest.raises(fr.InputError, match=word):
        fr.solve(laser(wavelength=wavelength))
    traced = fr.trace(uncorrected(laser()), rays=1000, wavelength=wavelength)
    assert traced.diffraction.to_dict()["estimated"]
