"""Exact solutions and studies for a parallel beam, and for a lens."""

import csv
import pickle
from dataclasses import replace
from functools import cache

import meshio
import numpy as np
import pytest
from exact_cases import assert_conserves_energy, differences, samples
from scipy.integrate import solve_ivp
from scipy.special import erf
from skfem import MeshTri

import femreflector as fr
from femreflector.cli import main
from femreflector.geometry.coordinates import to_complex, to_pairs
from femreflector.studies.exact import known_solution
from femreflector.studies.table import ERRORS

BEAM, LED = fr.Beam(diameter=10, aperture=7), fr.Lambertian(half_angle=30)
LENS = fr.Lens(index=1.5, distance=8, thickness=22)
STRAIGHT = fr.Layout(target_distance=60)
QUICK = {"levels": 2, "mesh_size": 1 / 3, "rays": 0}


def mirrors(branch="concave", polar_angle=0, azimuth=0):
    lengths = {"target_distance": 60, "reduced_path_length": 40, "first_mirror_distance": 12}
    return fr.Layout(branch=branch, polar_angle=polar_angle, azimuth=azimuth, **lengths)


def paraboloids(*layout, center=(-5, 14)):
    target = fr.Target(fr.Disc(5, center), fr.Gaussian((8, 12)))
    return fr.conic_solution(aperture=7, target=target, layout=mirrors(*layout))


def to_disc(branch):
    return fr.Problem(BEAM, fr.Target(fr.Disc(5, center=(20, -3))), mirrors(branch, 0, 30))


def grid(scale=1):
    """Of a rectangle that the axis does not halve."""
    return MeshTri.init_tensor(scale * np.linspace(-3, 4, 5), scale * np.linspace(-2, 2, 4))


def to_rectangle(branch="concave", azimuth=0):
    target = fr.Target(fr.Rectangle((10, 8), center=(20, -3)))
    source, solver = fr.Beam(diameter=(10, 7)), fr.SolverSettings(mesh=grid())
    return fr.Problem(source, target, mirrors(branch, 0, azimuth), solver=solver)


def through_lens(source, radius, azimuth=0, **lens):
    layout = replace(STRAIGHT, azimuth=azimuth)
    return fr.Problem(source, fr.Target(fr.Disc(radius)), layout, lens=replace(LENS, **lens))


def conic_lens(radius, **source):
    target = fr.Target(fr.Disc(radius), fr.Gaussian((20, 30)))
    layout = replace(STRAIGHT, azimuth=30)
    return fr.conic_solution(**source, target=target, layout=layout, lens=LENS)


def manufactured():
    pair = paraboloids("concave", 70, 25)
    return fr.manufactured_solution(
        lambda x: pair.potential(x) + 1e-4 * np.sin(0.5 * x[:, 0] + 0.3 * x[:, 1] + 1),
        aperture=(7, 5),
        layout=pair.problem.layout,
    )


CASES = {
    "convex paraboloids": lambda: paraboloids("convex", 70, 25),
    "concave paraboloids": lambda: paraboloids("concave", 130, -100),
    "straight paraboloids": lambda: paraboloids("convex"),
    "manufactured": manufactured,
    "convex disc": lambda: fr.radial_solution(to_disc("convex")),
    "concave disc": lambda: fr.radial_solution(to_disc("concave")),
    "rectangle": lambda: known_solution(to_rectangle()),
    "turned rectangle": lambda: known_solution(to_rectangle("convex", 90)),
    "collimator": lambda: conic_lens(10, half_angle=30),
    "narrowing collimator": lambda: conic_lens(2, half_angle=15),
    "expander": lambda: conic_lens(7, aperture=7),
    "point and lens": lambda: fr.radial_solution(through_lens(LED, 10, 30)),
    "beam and lens": lambda: fr.radial_solution(through_lens(BEAM, 5, index=2.4)),
}


@cache
def solution(name):
    return pickle.loads(pickle.dumps(CASES[name]()))


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


@pytest.mark.parametrize("name", CASES)
def test_the_faces_obey_fermat_with_equal_paths(name):
    """Snell's law, and that of reflection, say that n t keeps its part along a face."""
    exact = solution(name)
    problem, x = exact.problem, np.r_[[[0, 0]], samples(exact.problem, 4)[::7]]
    rays, a3 = exact.rays(x), problem.layout.frame[:, 2]
    n = problem.lens.index if problem.lens else 1
    start = np.c_[x, 0 * x[:, 0]] * isinstance(problem.source, fr.Beam)
    s, t = unit(rays.first - start), unit(rays.second - rays.first)
    for face, change in ("first", n * t - s), ("second", n * t - a3):
        for tangent in differences(lambda x, face=face: getattr(exact.rays(x), face), x):
            assert abs((unit(tangent) * change).sum(-1)).max() < 1e-8
        assert abs(np.cross(getattr(rays, f"{face}_normal"), change)).max() < 1e-12
    u, between = (
        np.linalg.norm(leg, axis=-1) for leg in (rays.first - start, rays.second - rays.first)
    )
    assert np.ptp(path := u + n * between - rays.second @ a3) < 1e-11
    assert rays.second @ problem.layout.frame[:, :2] == pytest.approx(rays.y, abs=1e-12)
    if problem.lens:
        assert (u[0], between[0]) == pytest.approx((8, 22), rel=1e-12)
    else:
        assert (u[0], path[0]) == pytest.approx((12, 40), rel=1e-12)


@pytest.mark.parametrize("name", CASES)
def test_the_map_conserves_energy_and_has_its_derivatives(name):
    exact = solution(name)
    problem, x = exact.problem, samples(exact.problem, 4)[::7]
    d1, d2 = assert_conserves_energy(exact, x, rel=1e-8, on_rim=1e-11)

    z, *derivatives = exact.exact_map.jet(to_complex(x))
    assert problem.system.equation.scale * to_pairs(derivatives) == pytest.approx(
        np.array([d1, d2]), abs=1e-7
    )
    back, *inverse = exact.exact_map.inverse_jet(z, 0.9 * to_complex(x))
    assert back == pytest.approx(to_complex(x), abs=1e-12)
    product = np.stack(to_pairs(inverse), -1) @ np.stack(to_pairs(derivatives), -1)
    assert abs(product - np.eye(2)).max() < 1e-10


@pytest.mark.parametrize("name", [*list(CASES)[:3], "collimator", "expander"])
def test_the_rays_between_confocal_faces_share_one_focus(name):
    rays = solution(name).rays(samples(solution(name).problem))
    t = unit(rays.second - rays.first)
    across = np.eye(3) - t[:, :, None] * t[:, None]
    focus = np.linalg.solve(across.sum(0), np.einsum("nij,nj->i", across, rays.first))
    assert abs(np.einsum("nij,nj->ni", across, rays.first - focus)).max() < 1e-9
    crossed = (focus - rays.first[0]) @ (rays.second[0] - focus) > 0
    assert crossed == (name in ("convex paraboloids", "straight paraboloids"))
    assert known_solution(solution(name).problem).kind == "conic"


def test_the_textbook_collimator_is_a_hyperboloid_and_a_plane():
    def hyperboloid(angle):
        return 8 * 0.5 / (1.5 * np.cos(angle) - 1)

    exact = conic_lens(hyperboloid(np.radians(20)) * np.sin(np.radians(20)), half_angle=20)
    rays = exact.rays(x := samples(exact.problem))
    assert rays.u == pytest.approx(hyperboloid(2 * np.arctan(np.hypot(*x.T))), rel=1e-12)
    assert rays.second[:, 2] == pytest.approx(30, rel=1e-12)


def test_a_gaussian_goes_to_a_disc_and_a_rectangle_in_closed_form():
    x = samples(to_disc("concave")) @ [1, 1j]
    share = np.expm1(-8 * abs(x) ** 2 / 100) / np.expm1(-8 * 3.5**2 / 100)
    y = 20 - 3j + 5 * np.sqrt(share) * x / abs(x) * np.exp(-1j * np.radians(30))
    assert solution("concave disc").map(to_pairs(x)) == pytest.approx(to_pairs(y), abs=1e-12)

    x = samples(to_rectangle())
    low, here, high = (erf(np.sqrt(8) * np.array(p) / (10, 7)) for p in ((-3, -2), x, (4, 2)))
    y = (15, -7) + (here - low) / (high - low) * (10, 8)
    assert solution("rectangle").map(x) == pytest.approx(y, abs=1e-12)


def test_a_radial_lens_is_that_of_the_classical_equation():
    """Kreuzer's beam shaper: both faces have one slope, which depends on the ray's shift alone."""

    def slope(r, _):
        shift = 5 * np.sqrt(np.expm1(-8 * r * r / 100) / np.expm1(-8 * 3.5**2 / 100)) - r
        return -2.4 * shift / np.sqrt((1.4 * 22) ** 2 - (2.4**2 - 1) * shift**2)

    r = np.linspace(0, 3.5, 8)
    u = solve_ivp(slope, (0, 3.5), [8], "DOP853", r, rtol=1e-13, atol=1e-13).y[0]
    assert solution("beam and lens").rays(np.c_[0 * r, r]).u == pytest.approx(u, abs=1e-10)


@pytest.mark.parametrize(
    "change",
    [
        {"layout": mirrors(azimuth=45)},
        {"layout": mirrors(polar_angle=1)},
        {"source": fr.Beam(diameter=(10, 7), floor=0.01)},
        {"target": fr.Target(fr.Rectangle((10, 8), corner_radius=0.01))},
        {"target": fr.Target(fr.Rectangle((10, 8)), fr.Ring(2, 1, 0.5))},
        {"solver": fr.SolverSettings()},
        {"layout": STRAIGHT, "lens": LENS},
    ],
)
def test_a_problem_that_is_only_nearly_separable_has_no_exact_solution(change):
    assert known_solution(replace(to_rectangle(), **change)) is None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: conic_lens(5), "exactly one of half_angle"),
        (lambda: conic_lens(5, half_angle=20, aperture=7), "exactly one of half_angle"),
        (lambda: conic_lens(5, aperture=(7, 6)), "source.aperture .* must be a circle"),
        (lambda: conic_lens(40, half_angle=30), "radius must lie between"),
        (lambda: paraboloids("convex", 160, center=(0, 0)), "straight through"),
        (lambda: fr.radial_solution(through_lens(BEAM, 20)), "totally reflected"),
        (lambda: fr.radial_solution(through_lens(LED, 10, thickness=None)), "lens.thickness"),
        (
            lambda: fr.radial_solution(replace(to_disc("convex"), layout=STRAIGHT, lens=LENS)),
            "target.center",
        ),
    ],
)
def test_an_exact_solution_that_does_not_exist_is_refused(make, message):
    with pytest.raises(fr.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("name", "degree", "side", "method"),
    [
        ("convex paraboloids", 1, "target", "alternating"),
        ("concave disc", 3, "source", "newton"),
        ("turned rectangle", 2, "source", "alternating"),
        ("collimator", 3, "source", "newton"),
        ("point and lens", 2, "target", "newton"),
        ("beam and lens", 2, "source", "alternating"),
    ],
)
def test_the_map_and_both_faces_converge_at_the_optimal_order(name, degree, side, method):
    exact = solution(name)
    study = fr.refinement_study(exact, degree=degree, side=side, method=method, levels=2, rays=0)
    assert (study.failures, study.rows[0].side) == ((), side)
    for error in "l2_error", "u_error", "w_error":
        assert study.fitted_order(degree, error) >= degree + 0.8, study
    assert all(0.5 < row.effectivity < 2 for row in study.rows), study


def test_linear_elements_keep_the_second_order_on_the_rim():
    problem = replace(to_disc("concave"), source=fr.Beam(diameter=6, aperture=7))
    study = fr.refinement_study(problem, degree=1, levels=3, rays=0)
    assert study.rows[-1].l2_order >= 1.95, study


def test_a_turned_lens_converges_against_finer_levels():
    target = fr.Target(fr.Ellipse((9, 7), center=(-3, 1)))
    layout = replace(STRAIGHT, polar_angle=10, azimuth=25)
    problem = fr.Problem(fr.Lambertian(half_angle=25), target, layout, lens=LENS)
    study = fr.refinement_study(problem, **QUICK)
    assert study.reference == "finer levels"
    assert min(study.fitted_order(2, f"{name}_error") for name in ("l2", "u", "w")) >= 2.8, study


@pytest.mark.parametrize("side", ["source", "target"])
def test_a_given_map_stands_for_a_lens_without_its_fresnel_loss(side):
    def exact_map(x):  # the flux within the angle t is sin² t
        return 10 / 0.5 * 2 * x / (1 + (x * x).sum(-1, keepdims=True))

    problem, settings = through_lens(LED, 10), QUICK | {"levels": 1, "side": side}
    radial = fr.refinement_study(problem, **settings)
    given = fr.refinement_study(problem, reference=exact_map, **settings)
    assert (radial.reference, given.reference) == ("radial", "given")
    assert given.rows[0].l2_error == pytest.approx(given.rows[0].estimate, rel=0.1)
    for name in ERRORS:
        assert getattr(given.rows[0], name) == pytest.approx(getattr(radial.rows[0], name), 0.02)
    with pytest.raises(fr.InputError, match=r"of a lens, .* check its sign"):
        fr.refinement_study(problem, reference=lambda x: -exact_map(x))


def test_the_diagnostics_of_a_stored_lens(tmp_path):
    design = fr.solve(through_lens(BEAM, 5, coating=1), degree=2, mesh_size=0.25, side="target")
    fr.save(design, tmp_path / "design.npz")
    found = fr.Diagnostics(fr.load(tmp_path / "design.npz"))
    assert found.residual.sum() == pytest.approx(design.history[-1].functional[-1], rel=0.05)
    data = found.to_meshio().point_data
    assert data["u"] == pytest.approx(data["potential"])


def test_a_beams_mesh_is_in_the_problems_units(tmp_path, capsys):
    mesh = grid(1000)
    points = np.c_[mesh.p.T, 0 * mesh.p[0]]
    meshio.Mesh(points, [("triangle", mesh.t.T)]).write(tmp_path / "beam.vtu")
    (tmp_path / "beam.toml").write_text(
        'units = "um"\n[source]\nprofile = "beam"\ndiameter = [10000, 7000]\n'
        '[target]\noutline = "rectangle"\nsize = [10000, 8000]\ncenter = [20000, -3000]\n'
        "[layout]\ntarget_distance = 6e4\nreduced_path_length = 4e4\nfirst_mirror_distance = 12e3\n"
        'branch = "concave"\n[solver]\nmesh = "beam.vtu"\n'
    )
    fr.save(fr.solve(fr.read_problem(tmp_path / "beam.toml")), tmp_path / "design.npz")
    design, x = fr.load(tmp_path / "design.npz"), samples(to_rectangle())
    assert design.problem.aperture.box == (-3000 - 2000j, 4000 + 2000j)
    assert design.map(1000 * x) / 1000 == pytest.approx(solution("rectangle").map(x), abs=0.01)

    command = ["study", tmp_path / "beam.toml", "--out", tmp_path, "--levels", "2", "--rays", "0"]
    assert main(list(map(str, command))) == 0
    with open(tmp_path / "study.csv", newline="", encoding="utf-8") as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["reference"], float(last["l2_order"]) > 2.8) == ("separable", True)

    with pytest.raises(fr.InputError, match=r"solver.mesh reaches .* tan\(angle/2\)"):
        replace(design.problem, source=fr.Source(half_angle=30))
    text = (tmp_path / "beam.toml").read_text()
    (tmp_path / "led.toml").write_text(text.replace('"beam"\ndiameter', '"lambertian"\n#'))
    with pytest.raises(fr.InputError, match=r"solver.mesh reaches 180°"):
        fr.read_problem(tmp_path / "led.toml")
