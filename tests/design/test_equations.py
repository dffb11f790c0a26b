"""Faces as equations, round faces, and the lens file. The formulas here are the manual's."""

import json
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np
import pytest
from scipy.special import j1

import femreflector as fr
from femreflector.correction.coating import solve_coated
from femreflector.correction.rays.face_table import FaceGrid
from femreflector.correction.rays.form_reshaping import FormReshaping
from femreflector.design.forms.fitting import in_form
from femreflector.waves.rings import Rings, ring_kernel

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")


def round_lens(units="mm", scale=1, **keys):
    source = fr.Beam(diameter=8 * scale, aperture=5 * scale, wavelength=780, coherent=False)
    lens = fr.Lens(index=1.5, coating=1, distance=6 * scale, thickness=30 * scale, **keys)
    layout = fr.Layout(target_distance=100 * scale)
    return fr.Problem(source, fr.Target(fr.Disc(4 * scale)), layout, units, lens=lens)


def skew_mirrors(**keys):
    return replace(fr.example("uniform_skew"), mirrors=fr.Mirrors(**keys))


def fitted(problem):
    """The equations before the optimiser has worked on them."""
    solution = solve_coated(problem)
    faces = fr.Design.of(problem, solution).made.editable([32, 32])
    return fr.Design.of(problem, solution, in_form(problem, solution, faces))


def sag(equation, x, y):
    c, k, radius = equation["curvature"], equation["conic"], equation["radius"]
    r = np.hypot(x, y)
    z = c * r**2 / (1 + np.sqrt(1 - (1 + k) * c**2 * r**2))
    for *powers, a in equation["terms"]:
        if len(powers) == 1:
            z = z + a * (r / radius) ** powers[0]
        else:
            z = z + a * (x / radius) ** powers[0] * (y / radius) ** powers[1]
    return z


def largest_distance_from_equations(folder, stem):
    distances = []
    for number, face in enumerate(json.loads((folder / "report.json").read_text())["mirrors"], 1):
        points = meshio.read(folder / f"{stem}{number}.vtu").points
        x, y, z = np.array(face["axes"]) @ (points - face["origin"]).T
        distances.append(abs(z - sag(face["equation"], x, y)).max())
    return max(distances)


def out_of_round(mesh):
    """The largest distance from a polynomial in r², which an uncorrected profile is close to."""
    squares = np.sum(mesh.points[:, :2] ** 2, axis=1)
    profile = np.polynomial.Chebyshev.fit(squares, mesh.points[:, 2], 24)
    return abs(profile(squares) - mesh.points[:, 2]).max()


def surfaces_of(zmx):
    """For each surface, the values on each of its lines, by their keyword."""
    surfaces = []
    for keyword, *values in map(str.split, zmx.read_text("ascii").splitlines()):
        if keyword == "SURF":
            surfaces.append({})
        elif surfaces:
            surfaces[-1].setdefault(keyword, []).append(values)
    return surfaces


def placed(surfaces):
    """Each surface that is no coordinate break, with its origin and its axes as columns."""
    from scipy.spatial.transform import Rotation

    origin, axes = np.zeros(3), np.eye(3)
    for surface in surfaces:
        if surface["TYPE"] == [["COORDBRK"]]:
            values = [float(value) for _, value in surface["PARM"]]
            origin = origin + axes[:, :2] @ values[:2]
            axes = axes @ Rotation.from_euler("XYZ", values[2:5], degrees=True).as_matrix()
        else:
            yield surface, origin, axes
        thickness = float(surface["DISZ"][0][0])
        origin = origin + axes[:, 2] * (thickness if np.isfinite(thickness) else 0)


@pytest.fixture(scope="module")
def polynomials(tmp_path_factory):
    folder = tmp_path_factory.mktemp("polynomials")
    design = fitted(skew_mirrors(surface="polynomial", order=20))
    fr.export(design, folder, ["zmx"], trace=False)
    return design, folder


def test_each_mesh_lies_on_its_reported_polynomial(polynomials):
    _, folder = polynomials
    assert largest_distance_from_equations(folder, "reflector") < 20e-6


def test_the_smooth_surface_and_a_stored_design_hold_the_equation(polynomials):
    design, folder = polynomials
    for face, equation in zip(design.faces, fr.load(folder).made.equations, strict=True):
        x, _ = face.outline.quadrature(20)
        local = equation.frame.to_local(face.surface().spline(x))
        assert abs(local[:, 2] - sag(equation.to_dict(), *local.T[:2])).max() < 20e-6


def test_the_lens_file_places_each_polynomial_where_its_mesh_is(polynomials):
    design, folder = polynomials
    *_, first, second, (_, centre, axes) = placed(surfaces_of(folder / "system.zmx"))
    for (surface, origin, face_axes), mesh in zip((first, second), design.mirrors, strict=True):
        assert surface["TYPE"] == [["XPOLYNOM"]] and surface["GLAS"][0][0] == "MIRROR"
        count, radius, *coefficients = (float(line[1]) for line in surface["XDAT"])
        powers = [(n - j, j) for n in range(1, 21) for j in range(n + 1)]
        equation = {
            "curvature": float(surface["CURV"][0][0]),
            "conic": float(surface.get("CONI", [[0]])[0][0]),
            "radius": radius,
            "terms": [[*pair, a] for pair, a in zip(powers, coefficients, strict=True)],
        }
        x, y, z = ((mesh.points - origin) @ face_axes).T
        assert count == 230 and abs(z - sag(equation, x, y)).max() < 20e-6

    layout = design.problem.layout
    assert axes == pytest.approx(layout.frame)
    assert centre @ axes == pytest.approx(
        [*design.problem.target.outline.center, layout.target_distance]
    )


@pytest.mark.long
def test_the_lens_file_holds_a_freeform_as_a_grid_with_its_file_beside_it(tmp_path):
    from scipy.interpolate import RectBivariateSpline

    design = fr.solve(fr.example("uniform_skew"))
    fr.export(design, tmp_path, ["zmx"], trace=False)
    *_, first, second, _ = placed(surfaces_of(tmp_path / "system.zmx"))
    for (surface, origin, axes), mesh in zip((first, second), design.mirrors, strict=True):
        assert (tmp_path / surface["COMM"][0][0]).is_file()
        nx, ny, dx, dy = map(float, surface["GDAT"][0][:4])
        heights = np.array([float(row[1]) for row in surface["GARR"]]).reshape(int(ny), int(nx))
        grid = dx * (np.arange(nx) - (nx - 1) / 2), dy * (np.arange(ny) - (ny - 1) / 2)
        x, y, z = ((mesh.points - origin) @ axes).T
        assert RectBivariateSpline(*grid, heights[::-1].T).ev(x, y) == pytest.approx(z, abs=1e-3)


@pytest.mark.filterwarnings("ignore")  # those of the compiler that optiland uses
def test_optiland_traces_a_flat_top_through_the_aspheres_of_the_lens_file(tmp_path):
    fileio = pytest.importorskip("optiland.fileio")
    fr.export(fitted(round_lens("cm", 0.1, surface="asphere")), tmp_path, ["zmx"], trace=False)
    assert largest_distance_from_equations(tmp_path, "face") < 20e-7

    optic = fileio.load_zemax_file(str(tmp_path / "system.zmx"))
    pupil = np.linspace(0.02, 0.98, 25)
    rays = optic.trace_generic(0 * pupil, 0 * pupil, 0.6 * pupil, 0.8 * pupil, wavelength=0.78)
    encircled = np.expm1(-2 * (2.5 * pupil / 4) ** 2) / np.expm1(-2 * (2.5 / 4) ** 2)
    assert np.hypot(rays.x, rays.y) == pytest.approx(4 * np.sqrt(encircled), abs=0.01)
    assert np.hypot(rays.L, rays.M).max() < 1e-4
    assert rays.z == pytest.approx(100) and (np.asarray(rays.i) > 0).all()


def test_a_round_problem_gives_round_meshes_and_a_plain_cylinder(tmp_path):
    design = fr.solve(round_lens())
    assert max(map(out_of_round, design.mirrors)) < 1e-6
    assert fr.trace(design).misplaced < 0.004

    (part,) = fr.export(design, tmp_path, ["pdf"], trace=False)["parts"]
    assert part["blank"]["flat"] == 0 and part["blank"]["thickness"] > 27


@pytest.mark.parametrize("profile", [None, fr.Gaussian(2)])
def test_making_the_meshes_round_costs_no_light_even_with_a_dark_rim(profile):
    source = fr.Beam(diameter=4, aperture=11)
    design = fr.solve(replace(round_lens(), source=source, target=fr.Target(fr.Disc(5), profile)))
    as_solved = fr.trace(design, rays=200_000, mirrors=design.solution.tessellation.mirrors)
    assert design.made.is_round
    assert fr.trace(design, rays=200_000).misplaced < as_solved.misplaced + 3e-4


def test_the_gradient_by_the_modes_is_the_adjoint_of_their_change():
    face = fitted(skew_mirrors(surface="polynomial", order=6)).faces[0]
    reshaping = FormReshaping(FaceGrid(face, is_stop=True))
    rng = np.random.default_rng(0)
    amplitudes = 1e-7 * rng.normal(size=reshaping.size)
    change = reshaping.channels(amplitudes) - reshaping.grid.unchanged
    probe = rng.normal(size=change.shape)
    assert np.sum(probe * change) == pytest.approx(reshaping.gradient(probe) @ amplitudes, rel=1e-3)

    exact = FaceGrid(reshaping.face(amplitudes), True).unchanged - reshaping.grid.unchanged
    inside = reshaping.grid.inside
    assert change[:, inside] == pytest.approx(exact[:, inside], abs=0.01 * abs(change).max())


def test_the_rings_of_a_converging_wave_make_the_airy_pattern():
    wavelength, radius, distance = 1e-3, 2.0, 200.0
    pupil = Rings.on_plane(0, radius, 400)
    plane = Rings.on_plane(distance, 0.2, 100)
    phases = -2 * np.pi * np.hypot(pupil.radii, distance) / wavelength
    field = np.sqrt(pupil.areas / pupil.areas.sum()) * np.exp(1j * phases)

    irradiance = abs(ring_kernel(pupil, plane, wavelength) @ field) ** 2 / plane.areas
    v = 2 * np.pi * radius * plane.radii / (wavelength * distance)
    peak = np.pi * radius**2 / (wavelength * distance) ** 2
    assert irradiance == pytest.approx(peak * (2 * j1(v) / v) ** 2, abs=1e-3 * peak)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"target": fr.Target(fr.Rectangle((6, 6)))}, "outline is not a disc"),
        ({"target": fr.Target(fr.Disc(4, center=(1, 0)))}, "center lies off the axis"),
        ({"target": fr.Target(fr.Disc(4), fr.Gaussian((3, 4)))}, "profile is not round"),
        ({"source": fr.Beam(diameter=(4, 3), aperture=5)}, "not equally wide"),
        ({"layout": fr.Layout(target_distance=100, polar_angle=3)}, "polar_angle"),
    ],
)
def test_an_asphere_for_a_problem_that_is_not_round_is_refused(change, reason):
    with pytest.raises(fr.InputError, match=f"needs a round problem, but .*{reason}"):
        fr.solve(replace(round_lens(surface="asphere"), **change))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"order": 8}, "applies only with"),
        ({"surface": "asphere", "order": 7}, "must be even"),
        ({"surface": "asphere", "order": 18}, "16"),
        ({"surface": "polynomial", "order": 21}, "20"),
        ({"surface": "aspheric"}, "asphere"),
    ],
)
def test_a_wrong_surface_or_order_is_named(keys, message):
    with pytest.raises(fr.InputError, match=message):
        fr.Lens(index=1.5, **keys)


def test_a_design_that_loses_its_equations_forgets_what_they_cost():
    design = fitted(skew_mirrors(surface="polynomial", order=4))
    design = replace(design, as_freeform=(0.001, 0.001, 1.0))
    assert design.ideal.as_freeform == ()
    assert design.moved(first_mirror_distance=12).as_freeform == ()


@pytest.mark.long
def test_the_optimiser_does_far_better_than_a_fitted_asphere(tmp_path):
    problem = fr.example("lens_asphere")
    freeform = fr.solve(problem.as_freeform)
    faces = in_form(problem, freeform.solution, freeform.faces)
    only_fitted = fr.delivered(freeform.stated_as(problem, faces))

    design = fr.solve(problem)
    light = fr.delivered(design)
    assert light.misplaced < min(0.04, only_fitted.misplaced / 2) and light.wavefront < 0.03
    report = fr.export(design, tmp_path, trace=False)
    assert report["as_freeform"]["misplaced"] == pytest.approx(fr.delivered(freeform).misplaced)
    assert largest_distance_from_equations(tmp_path, "face") < 20e-6


@pytest.mark.long
def test_the_optimiser_for_rays_improves_on_a_fitted_polynomial():
    problem = skew_mirrors(surface="polynomial", order=8)
    assert fr.delivered(fr.solve(problem)).misplaced < fr.delivered(fitted(problem)).misplaced


def test_a_stored_design_with_one_asphere_keeps_its_map_and_its_equation():
    design = fr.load(Path(__file__).parents[1] / "formats" / "stored" / "one_asphere.npz")
    # A Lambertian cone of 30° lights a disc of radius 500 evenly if y = 1000 sin θ.
    assert design.map([np.tan(np.radians(10)), 0]) == pytest.approx([342.02, 0], abs=0.1)
    equation = design.made.equations[1]
    x, y, z = equation.frame.to_local(design.mirrors[1].points).T
    assert z == pytest.approx(sag(equation.to_dict(), x, y), abs=20e-6)
    assert fr.trace(design, rays=200_000).misplaced < 0.01
