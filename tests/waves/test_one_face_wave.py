"""The wave through one freeform face, against closed forms and direct sums."""

from dataclasses import replace

import numpy as np
import pytest
from one_face_cases import focus
from scipy.special import j1

import femreflector as fr
from femreflector.correction.coating import solve_coated
from femreflector.delivery.focus import focus_of
from femreflector.pipeline import design_for
from femreflector.systems.focal_plane import DEFOCUS
from femreflector.systems.mounts import Motion
from femreflector.tolerancing.perturbed_system import PerturbedSystem

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")

WAVELENGTH = 1.064e-3


def by_rays(problem):
    """The solver's design, with no correction."""
    return fr.Design.of(problem, solve_coated(problem))


@pytest.fixture(scope="module")
def square():
    return by_rays(focus(fr.Rectangle((0.3, 0.2), center=(0.02, -0.01))))


def flattened(design):
    """The meshes of a plane-parallel plate."""
    entry, exit_face = design.mirrors
    points = exit_face.points * [1, 1, 0] + [0, 0, 13]
    return entry, fr.Mirror(points, entry.normals, exit_face.triangles)


def direct_sum(design, places, path_to, count=130):
    """The irradiance at places, by the Huygens–Fresnel integral over a plate's designed rays."""
    source = design.problem.source
    radius = source.aperture[0] / 2
    axis = (np.arange(2 * count) + 0.5) / count * radius - radius
    x = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    x = x[np.linalg.norm(x, axis=1) < radius]
    points = design.rays(x).second

    irradiance = np.exp(-8 * np.sum((x / source.diameter) ** 2, axis=1))
    cell = (radius / count) ** 2
    amplitudes = np.sqrt(irradiance / (irradiance.sum() * cell)) * cell / WAVELENGTH
    results = []
    for place in places:
        paths, spreading = path_to(points, place)
        phases = 2 * np.pi * (1.45 * points[:, 2] + paths) / WAVELENGTH
        results.append(abs(np.sum(amplitudes * spreading * np.exp(1j * phases))) ** 2)
    return np.array(results)


def on_diagonal(wave, indices):
    """The places and the irradiance of some samples, along a line that is no axis of symmetry."""
    rows = np.array(indices)
    columns = rows * 2 // 3 + 35
    return np.c_[wave.grid[0][rows], wave.grid[1][columns]], abs(wave.field[rows, columns]) ** 2


def test_an_even_beam_through_a_flat_plate_makes_the_airy_pattern():
    problem = focus(fr.Disc(0.08))
    even = fr.Beam(diameter=1e4, aperture=8, wavelength=1064)
    design = by_rays(replace(problem, source=even))
    wave = fr.propagate(design, mirrors=flattened(design))

    v = np.pi * 8 * np.hypot(wave.grid[0][:, None], wave.grid[1]) / (WAVELENGTH * 160)
    peak = np.pi * 4**2 / (WAVELENGTH * 160) ** 2
    assert abs(wave.field) ** 2 == pytest.approx(peak * (2 * j1(v) / v) ** 2, abs=4e-3 * peak)


def test_a_defocused_gaussian_has_the_width_of_its_closed_form(square):
    wave = fr.propagate(square, mirrors=flattened(square), distance=100 + 2)
    waist = WAVELENGTH * 160 / (np.pi * 3.5)
    width = waist * np.hypot(1, 2 * WAVELENGTH / (np.pi * waist**2))
    radii = np.hypot(wave.grid[0][:, None], wave.grid[1])
    expected = 2 / (np.pi * width**2) * np.exp(-2 * radii**2 / width**2)
    assert abs(wave.field) ** 2 == pytest.approx(expected, abs=0.04 * expected.max())


def test_the_focal_pattern_is_the_far_field_of_a_direct_sum(square):
    def to_focus(points, place):
        t = np.r_[place, 160] / np.hypot(np.linalg.norm(place), 160)
        return -points @ t, 1 / 160

    places, irradiance = on_diagonal(fr.propagate(square), range(30, 280, 12))
    expected = direct_sum(square, places, to_focus)
    assert irradiance == pytest.approx(expected, abs=0.01 * expected.max())


def test_a_near_pattern_of_many_tiles_is_that_of_a_direct_sum():
    problem = fr.Problem(
        fr.Beam(diameter=0.8, aperture=1.5, wavelength=1064),
        fr.Target(fr.Rectangle((9, 4), center=(3, 1))),
        fr.Layout(collimate=False, target_distance=60),
        lens=fr.Lens(index=1.45, coating=1, distance=10, thickness=3),
    )
    design = by_rays(problem)

    def to_screen(points, place):
        lengths = np.linalg.norm(np.r_[place, 60] - points, axis=1)
        directions = (np.r_[place, 60] - points) / lengths[:, None]
        # Snell's law gives the normal of the facet that sends a ray there, and so its area across
        # it.
        normals = [0, 0, 1.45] - directions
        across_ray = np.sum(normals * directions, axis=1) / normals[:, 2]
        return lengths, np.sqrt(across_ray * directions[:, 2]) / lengths

    wave = fr.propagate(design)
    places, irradiance = on_diagonal(wave, range(30, 280, 12))
    expected = direct_sum(design, places, to_screen, count=220)
    assert irradiance == pytest.approx(expected, abs=0.03 * expected.max())
    assert wave.cells.sum() == pytest.approx(1, abs=0.005)


@pytest.mark.long
def test_a_wide_fan_is_not_refused():
    problem = fr.Problem(
        fr.Beam(diameter=12, aperture=20, wavelength=405),
        fr.Target(fr.Rectangle((900, 600))),
        fr.Layout(collimate=False, target_distance=1000),
        lens=fr.Lens(index=1.5, coating=1, distance=10, thickness=8),
    )
    light = fr.delivered(design_for(problem))
    assert light.model == "waves"
    assert light.misplaced < 0.01
    assert "times the wavelength" in light.note


def test_the_figures_of_a_focus_and_the_advice_for_a_narrow_one():
    problem = focus(fr.Rectangle((0.17, 0.05)))
    figures = focus_of(by_rays(problem))
    beta = 2 * np.sqrt(2 * np.pi) * 3.5 * np.array([0.085, 0.025]) / (WAVELENGTH * 160)
    assert figures.beta == pytest.approx(beta, rel=0.01)
    assert figures.spot == pytest.approx([4 * WAVELENGTH * 160 / (np.pi * 7)] * 2, rel=0.01)
    assert figures.lens_aperture == pytest.approx(14 + 87 * 0.17 / 160, abs=0.01)

    (warning,) = figures.findings
    advised = float(warning.text.split("layout.focal_length = ")[1])
    assert advised == pytest.approx(160 * beta[1] / 8, rel=0.01)


def test_the_errors_of_a_built_system_act_on_the_wave_as_the_real_changes_do(square):
    system = PerturbedSystem.of(square, fr.Emitter(), 1000, np.ones(3), compensate=())

    def cells_with(motion, size):
        errors = size * (np.array([each == motion for each in system.motions]))
        return system.waves.light(system.built(errors)).pattern.cells

    def assert_same_change(cells, expected):
        change = abs(expected - aligned).sum()
        assert change > 0.02
        assert abs(cells - expected).sum() < 0.1 * change

    wave = fr.propagate(square)
    aligned = wave.cells
    assert_same_change(cells_with(DEFOCUS, 0.2), wave.at(100.2).cells)

    def decentred(x):
        return np.exp(-8 * np.sum((x - [0.3, 0]) ** 2, axis=-1) / 49)

    source = fr.Beam(profile=decentred, aperture=14, wavelength=1064)
    expected = fr.delivered(square, source=source).cells
    assert_same_change(cells_with(Motion("source", "decentre", "x"), 0.3), expected)

    # A wedge in face 2 turns the light by n − 1 times its angle, and so shifts the pattern by a
    # cell.
    wedged = cells_with(Motion("face 2", "wedge", "y"), 5 * 0.0015 / 160 / 0.45)
    assert_same_change(wedged, np.roll(aligned, -5, axis=0))


@pytest.mark.long
@pytest.mark.parametrize("keys", [{}, {"m2": 1.5}])
def test_the_optimiser_flattens_the_top_and_keeps_more_light(keys):
    problem = focus(fr.Disc(0.1), **keys)
    plain = fr.delivered(by_rays(problem))
    light = fr.delivered(design_for(problem))
    assert light.ripple < min(0.015, plain.ripple)
    assert light.on_target > plain.on_target + 0.01
