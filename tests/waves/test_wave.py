"""The wave calculation against closed forms, an outside library, and the plain sum."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from real_cases import gaussian_pair, laser, uncorrected
from scipy.special import fresnel

import femreflector as fr
from femreflector.design.face import fitted_face
from femreflector.geometry.splines import grid_points
from femreflector.waves.face_to_face import FaceToFacePropagator
from femreflector.waves.face_to_plane import FaceToPlanePropagator
from femreflector.waves.propagation import wave_of_export, wave_of_width
from femreflector.waves.samples import FaceSamples, MeshSampler
from femreflector.waves.system_propagator import source_fields
from femreflector.waves.wave import wave_from_face_2

WAVELENGTH = 0.0106


def tilted_square(side, count, slope):
    """A flat mirror 2 whose height along the beam, which runs along e3, rises along a1."""
    axis = side * ((np.arange(count) + 0.5) / count - 0.5)
    y = grid_points((axis, axis))
    points = np.stack([y.real, y.imag, slope * y.real], axis=-1)
    problem = laser()
    problem = replace(problem, layout=replace(problem.layout, polar_angle=0, azimuth=0))
    normals = np.zeros_like(points) + np.array([-slope, 0, 1]) / np.hypot(slope, 1)
    return FaceToPlanePropagator(problem, FaceSamples(None, (axis, axis), points, normals)), y


def carried(beam, distance, grid, field):
    return beam.to(distance, grid).forward(beam.to_reference_plane(field.reshape(1, -1)))[0]


def test_a_square_has_its_fresnel_integrals():
    beam, y = tilted_square(10, 400, 0)
    at = np.linspace(-7, 7, 57)
    found = carried(beam, 200, (at, at), np.ones(y.size))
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
    # The flux through the surface is less by its slope times the light's own angle.
    height, ahead = 2.0 * y.real, gaussian(y + 1e-6, 2.0 * y.real)
    angle = (ahead / gaussian(y, height) - 1) / 1e-6 * WAVELENGTH / (2j * np.pi)
    found = carried(beam, distance, at, gaussian(y, height) * (1 - 2.0 * angle / 2))
    assert found == pytest.approx(gaussian(grid_points(at), distance), abs=1e-3)


def test_the_beam_agrees_with_lightpipes():
    pipes = pytest.importorskip("LightPipes", reason="LightPipes is not installed")
    beam, y = tilted_square(24, 256, 0)
    start = np.exp(-((y.real / 4) ** 4) - (y.imag / 2.5) ** 6 + 0.3j * y.real + 0.02j * y.imag**3)
    theirs = pipes.Begin(24, WAVELENGTH, 256)
    theirs.field = start
    expected = abs(pipes.Forvard(theirs, 250).field) ** 2
    found = abs(carried(beam, 250, beam.second.grid, start)) ** 2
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


def plain_sum(problem, fine, path, ends, facing):
    """The Huygens-Fresnel sum over samples that the source reaches by `path`, scaled as ours is."""
    wavelength, beam = problem.wavelength_in_units, problem.layout.frame[:, 2]
    p, normals, x = fine.points[fine.lit], fine.normals[fine.lit], grid_points(fine.grid)[fine.lit]
    u, ways = np.linalg.norm(p, axis=1), ends[:, None] - p
    area = fine.pitch.prod() * (2 * u / (1 + abs(x) ** 2)) ** 2 * u / abs((p * normals).sum(1))
    d, rest = np.linalg.norm(ways, axis=2), ends @ beam + problem.layout.reduced_path_length
    sizes = np.sqrt(abs((ways * normals).sum(2) * (ways * facing[:, None]).sum(2))) / d**2
    waves = sizes * np.exp(2j * np.pi * (path + d - rest[:, None]) / wavelength)
    amplitude = abs(source_fields(problem, fine, 1, wavelength)[0][0])
    return waves @ (amplitude * np.sqrt(area)) / np.sqrt(facing @ beam) / wavelength


def test_the_rim_into_which_a_diodes_wing_is_pressed_has_the_plain_sum():
    """A long stretch of mirror 1 is nearly stationary there. The sum keeps steeper light too."""
    lengths = {"target_distance": 120, "reduced_path_length": 102, "first_mirror_distance": 74}
    problem = fr.Problem(
        fr.LaserDiode(fwhm=(30, 10), half_angle=(40, 15), wavelength=40_000),
        fr.Target(fr.Rectangle((20, 10), center=(-2, 0))),
        fr.Layout(polar_angle=90, branch="concave", **lengths),
    )
    mirrors = fr.solve(problem.ideal, tolerance=0.02).mirrors
    first, second = (MeshSampler(problem, mirror, k) for k, mirror in enumerate(mirrors))
    one, fine, two = first((178, 96)), first((356, 192)), second((128, 128))
    found = FaceToFacePropagator(problem, one, two, 0.04).forward(
        source_fields(problem, one, 1, 0.04)[0]
    )[0]
    rim, path = np.s_[-12:, 42:85:6], np.linalg.norm(fine.points[fine.lit], axis=1)
    ends, facing = two.points[rim].reshape(-1, 3), two.normals[rim].reshape(-1, 3)
    expected = plain_sum(problem, fine, path, ends, facing)
    assert np.linalg.norm(two.on_grid(found)[rim].ravel() - expected) < 0.1 * np.linalg.norm(
        expected
    )


@pytest.mark.parametrize(("branch", "astigmatism"), [("concave", 0), ("convex", 3)])
def test_the_windows_give_the_plain_sum(branch, astigmatism):
    design = uncorrected(laser(branch=branch))
    problem = replace(
        design.problem, source=replace(design.problem.source, astigmatism=astigmatism)
    )
    first, second = (MeshSampler(problem, mirror, k) for k, mirror in enumerate(design.mirrors))
    one, fine, two = first((120, 120)), first((200, 200)), second((128, 128))
    gap, field = (
        FaceToFacePropagator(problem, one, two, WAVELENGTH),
        source_fields(problem, one, 1, WAVELENGTH)[0],
    )
    found = gap.forward(field)[0]

    p = fine.points[fine.lit]
    # The slow axis is e2, and its rays start that far behind the origin.
    path = np.hypot(p[:, 1], np.hypot(p[:, 0], p[:, 2]) + astigmatism) - astigmatism
    expected = plain_sum(
        problem, fine, path, two.points[two.lit][::199], two.normals[two.lit][::199]
    )
    assert np.linalg.norm(found[::199] - expected) < 0.04 * np.linalg.norm(expected)

    other = np.random.default_rng(0).normal(size=(len(found), 2)) @ [1, 1j]
    assert np.vdot(gap.adjoint(other[None]), field) == pytest.approx(
        np.vdot(other, found), rel=1e-3
    )
    beam = FaceToPlanePropagator(problem, two)
    flat = beam.to_reference_plane(found[None])
    assert np.vdot(beam.from_reference_plane(flat**2), found) == pytest.approx(
        np.vdot(flat**2, flat), rel=1e-3
    )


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


def test_a_beam_of_a_few_wavelengths_is_refused_and_an_analysis_falls_back():
    with pytest.raises(fr.InputError, match="wavelengths wide"):
        fr.propagate(uncorrected(laser()), wavelength=1e6)
    traced = fr.trace(uncorrected(laser()), rays=1000, wavelength=1e6)
    assert traced.diffraction.to_dict()["estimated"]


def bent(design, path):
    """Its meshes, with mirror 2 moved so that each ray's path grows by `path(y)`."""
    face = fitted_face(design.solution, 1, 24)
    return design.mirrors[0], face.lengthened(lambda grid: path(grid_points(grid))).mesh(60)


@pytest.mark.parametrize("waves", [0.5, 2, 5])
def test_a_wavefront_of_several_waves_is_unwrapped(waves):
    """Just past mirror 2 the plateau is an even rectangle, and its saddle has a closed form."""
    design = uncorrected(laser(wavelength=3000))
    middle, rms = 70 + 15j, 13.6 * 9.6 / 12
    mirrors = bent(design, lambda y: waves * 0.003 * ((y - middle) ** 2).imag / 2 / rms)
    near = design.rays([[0, 0]]).second[0] @ design.problem.layout.frame[:, 2]
    with warnings.catch_warnings(action="error"):
        wave = fr.propagate(design, mirrors=mirrors, distance=near)
    assert wave.wavefront == pytest.approx(waves, rel=0.03)
    saddle = waves * ((grid_points(wave.grid) - middle) ** 2).imag / 2 / rms
    assert np.nanstd((wave.phase - saddle)[70:-70, 70:-70]) < 0.03 * (1 + waves)
    assert 0.98 < wave.cells.sum() <= 1


def test_normals_that_disagree_with_their_points_get_a_warning():
    design = uncorrected(laser())
    first, second = design.mirrors
    moved = (
        second.points + 2e-5 * (second.points[:, :1] - second.points[0, 0]) ** 2 * second.normals
    )
    with pytest.warns(fr.DesignWarning, match=r"normals of mirrors\[1\] disagree"):
        fr.propagate(design, mirrors=(first, replace(second, points=moved)))


def test_the_gap_keeps_the_flux_of_a_beam_with_no_bright_rim():
    for branch in ("concave", "convex"):
        problem = gaussian_pair(branch)
        wave = fr.propagate(uncorrected(problem), wavelength=5000)
        assert 0.999 < wave.cells.sum() <= wave.arrived <= 1


def test_fringes_as_fine_as_a_cell_add_no_flux():
    """A faint wave whose fringes have a crest at the middle of every cell."""
    beam, y = tilted_square(40, 1000, 0)
    problem = laser(fr.Rectangle((20, 20), center=(0, 0)))
    field = np.exp(-(abs(y / 4) ** 2)) * (1 + 0.1 * np.exp(2j * np.pi * (y.real - 0.05) / 0.1))
    field /= np.linalg.norm(field) * 0.04
    wave = wave_from_face_2(problem, beam, field.reshape(1, -1), 1.0).at(0)
    assert (abs(wave.field) ** 2).sum() * 0.1**2 > 1.1
    assert wave.cells.sum() == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("waves", [0.04, 0.5])
def test_an_export_has_the_wave_of_its_own_faces(waves):
    """A small difference is laid on the design's own gap, and a large one is not."""
    plain = uncorrected(gaussian_pair("concave"))
    faces = tuple(fitted_face(plain.solution, k, 24) for k in (0, 1))
    design = replace(plain, faces=faces)

    def rippled(face):
        low, high = face.outline.box
        return face.lengthened(
            lambda grid: (
                waves * WAVELENGTH * np.cos(45 * grid_points(grid).real / (high - low).real)
            )
        ).mesh(80)

    mirrors = rippled(faces[0]), rippled(faces[1])
    with design.solution.analyses.keeping_workspace():
        own, direct = fr.propagate(design), fr.propagate(design, mirrors=mirrors)
        shared = wave_of_export(design, mirrors)
    assert (shared._beam is own._beam) == (waves < 0.05)
    assert abs(shared.cells - direct.cells).sum() < 0.03 * abs(own.cells - direct.cells).sum()


def test_a_wider_source_has_the_same_wave_on_the_designs_own_gap():
    design = uncorrected(laser())
    wider = replace(design.problem, source=design.problem.source.widened(1.1))
    direct = fr.propagate(replace(design, problem=wider), mirrors=design.mirrors)
    shared, own = wave_of_width(design, wider), fr.propagate(design)
    assert abs(shared.cells - direct.cells).sum() < 0.03 * abs(own.cells - direct.cells).sum()


def test_a_gap_of_very_many_zones_keeps_its_pattern_and_its_paths(monkeypatch):
    design = uncorrected(laser(wavelength=1500))
    mirrors = bent(design, lambda y: 0.0015 * abs((y - 70 - 15j) / 8) ** 2)
    exact = fr.propagate(design, mirrors=mirrors)
    monkeypatch.setattr("femreflector.waves.system_propagator.MOST_SAMPLES_UNCORRECTED", 30_000)
    capped = fr.propagate(design, mirrors=mirrors)
    assert exact.misplaced - 0.001 < capped.misplaced < 1.25 * exact.misplaced
    assert capped.wavefront == pytest.approx(exact.wavefront, rel=0.03)
    assert exact.wavefront > 0.1


def test_a_design_is_not_refused_for_its_many_zones(monkeypatch):
    monkeypatch.setattr("femreflector.waves.system_propagator.MOST_SAMPLES_UNCORRECTED", 30_000)
    monkeypatch.setattr("femreflector.waves.system_propagator.MOST_SAMPLES", 60_000)
    design = fr.solve(laser(wavelength=10))
    assert fr.delivered(design).model == "waves"
    assert fr.propagate(design) is fr.delivered(design).wave
    assert fr.propagate(design).misplaced < 0.03
