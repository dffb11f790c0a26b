import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import femreflector as fr
from femreflector.formats.problem.tables import problem_tables
from femreflector.problem.photometry import Photometry

STORED = Path(__file__).parent / "stored"
X = np.array([[0, 0], [0.05, -0.02], [-0.03, 0.06]])


@pytest.fixture(scope="module")
def design():
    return fr.solve(fr.example("uniform_skew"), mesh_size=0.34, degree=2)


@pytest.fixture
def reloaded(design, tmp_path):
    """The problem that comes back, when it is stored with any solution."""

    def through_a_file(**changes):
        problem = replace(design.problem, **changes)
        fr.save(replace(design, problem=problem, failures=("not its own",)), tmp_path)
        loaded = fr.load(tmp_path).problem
        assert problem_tables(loaded) == problem_tables(problem)
        return loaded

    return through_a_file


def test_a_design_loads_back_the_same(design, tmp_path):
    design = replace(design, failures=("stalled at 45°",), warnings=("a", "b"), creased=True)
    fr.save(design, tmp_path / "name.without.npz.suffix")
    loaded = fr.load(tmp_path / "name.without.npz.suffix")
    for name in vars(replace(design)).keys() - {"map_field", "potential_field", "made"}:
        assert getattr(loaded, name) == getattr(design, name)
    for name, values in vars(design.rays(X)).items():
        assert np.array_equal(getattr(loaded.rays(X), name), values)


def test_the_content_of_every_file_is_stored(reloaded):
    table = Photometry("B", [-90, 0, 90], [-80, 80], [[0, 1], [5, 7], [2, 3]], "mW")
    pixels = fr.Pixels([[0, 1, 2], [3, 4, 5]], floor=0.1)
    mesh = fr.read_mesh(Path(__file__).parents[2] / "meshes" / "ellipse.msh")
    problem = reloaded(
        source=fr.Source(half_angle=20, profile=table, floor=0.2, flux=3, flux_unit="lm"),
        target=fr.Target(fr.Rectangle((3, 2), (-10, 0), 0.5), pixels),
        solver=fr.SolverSettings(mesh=mesh, tolerance=0.01),
        units="in",
    )
    for name in ("system", "planes", "angles", "values", "unit"):
        assert np.array_equal(getattr(problem.source.profile, name), getattr(table, name))
    assert np.array_equal(problem.target.profile.values, pixels.values)
    assert np.array_equal(problem.solver.mesh.triangles, mesh.triangles)
    assert np.array_equal(problem.solver.mesh.points, mesh.points)
    assert problem.aperture == mesh.outline


def test_functions_are_sampled_only_inside_their_domains(reloaded):
    def intensity(s):
        assert (s[:, 2] >= np.cos(np.radians(20)) - 1e-12).all()
        return 1e-60 * (3 + s[:, 0] - 2 * s[:, 1])

    def irradiance(y):
        assert (np.hypot(y[:, 0] / 2, y[:, 1]) <= 1 + 1e-12).all()
        return 5 + y[:, 0] + y[:, 1] ** 3

    source = fr.Source(half_angle=(20, 15), profile=intensity, floor=0.1)
    target = fr.Target(fr.Ellipse((2, 1), (-10, 1)), irradiance)
    problem = reloaded(source=source, target=target)
    x, y = source.aperture.quadrature(16)[0], target.outline.quadrature(16)[0]
    assert problem.source.density(x) / source.density(x) == pytest.approx(1, rel=1e-3)
    assert problem.target.density(y) == pytest.approx(target.density(y), rel=1e-3)
    again = reloaded(source=problem.source, target=problem.target)
    assert np.array_equal(again.target.density(y), problem.target.density(y))


def test_foreign_and_newer_files_are_told_apart(design, tmp_path):
    path = tmp_path / "design.npz"
    with pytest.raises(fr.InputError, match=r"design\.npz: there is no such file"):
        fr.load(tmp_path)
    fr.save(design, path)
    with np.load(path) as stored:
        arrays = dict(stored)
    for changed, message in [
        ({"values": np.ones(3)}, "not a design"),
        (arrays | {"version": 3}, "version 3.* upgrade"),
        (arrays | {"map": np.array([print], object)}, "damaged"),
        (arrays | {"map": arrays["map"][:-1]}, "damaged"),
        (arrays | {"mesh_points": arrays["mesh_points"][:-1]}, "damaged"),
    ]:
        np.savez(path, **changed)
        with pytest.raises(fr.InputError, match=message):
            fr.load(path)


def test_damage_is_refused_or_harmless(design, tmp_path):
    path, generator, refused = tmp_path / "design.npz", random.Random(1), 0
    fr.save(design, path)
    data = path.read_bytes()
    for _ in range(100):
        at = generator.randrange(len(data))
        path.write_bytes(data[:at] + generator.choice([b"", b"?" + data[at + 1 :]]))
        try:
            assert np.array_equal(fr.load(path).map(X), design.map(X))
        except fr.InputError:
            refused += 1
    assert refused > 80


# The files in stored/ were written by the first release. Never write them again: they stand for
# the files that users keep. Both designs take a uniform cone of 20° to a centred, uniform disc.


@pytest.mark.parametrize(("name", "side"), [("files", "target"), ("functions", "source")])
def test_designs_of_format_1_still_open(name, side):
    design = fr.load(STORED / f"{name}.npz")
    assert (design.side, design.converged) == (side, True)
    rim, r2 = np.tan(np.radians(10)), (X**2).sum(axis=1, keepdims=True)
    assert design.map(X) == pytest.approx(-2 * X / rim * np.sqrt((1 + rim**2) / (1 + r2)), abs=5e-3)
    assert design.rays([0, 0]).first == pytest.approx([0, 0, 10])


def test_the_stored_problem_file_and_its_design_keep_their_meaning():
    for problem in (fr.read_problem(STORED / "files.toml"), fr.load(STORED / "files.npz").problem):
        assert (problem.units, problem.source.floor, problem.source.flux) == ("cm", 0.1, 50)
        assert problem.source.profile(np.array([[0.0, -1, 0], [0, 1, 0]])) == pytest.approx([2, 4])
        corners = problem.target.level(1.9 * np.array([-1 + 1j, 1 + 1j, -1 - 1j]))
        assert corners == pytest.approx([0.2 + 0.8 / 4, 1, 1])


def test_stored_samples_keep_their_meaning():
    problem = fr.load(STORED / "functions.npz").problem
    assert problem.target.density(np.array([1 + 0j])) == pytest.approx(7)
    assert problem.source.intensity(np.array([[0.0, 0, 1]])) == pytest.approx(3)
    assert abs(problem.aperture.boundary(0)) == pytest.approx(np.tan(np.radians(10)))


def test_a_corrected_design_of_format_2_still_opens():
    """Mirror 1 takes out an astigmatism of 2 mm, which alone spreads the beam by 0.8 mrad."""
    design = fr.load(STORED / "corrected.npz")
    assert design.problem.source.astigmatism == 2
    assert design.faces[0].at(np.array([0j]))[0][0] == pytest.approx([0, 0, 80], abs=1e-3)
    assert fr.trace(design, rays=20_000).divergence < 4e-4


def test_a_ray_files_design_of_format_2_still_opens():
    """It holds 1,500 rays of a die of 0.5 mm, and no spectrum."""
    design = fr.load(STORED / "rays.npz")
    assert design.problem.emitter.size == pytest.approx((0.5, 0.5), rel=0.05)
    assert design.problem.source.colours == ((None,), (1,))
    own, even = (fr.trace(design, rays=20_000, emitter=e) for e in (None, fr.Emitter(size=0.5)))
    assert own.divergence == pytest.approx(even.divergence, rel=0.05)


def test_a_stored_frame_is_not_found_again(design, tmp_path, monkeypatch):
    fr.save(design, tmp_path)
    monkeypatch.setattr("femreflector.geometry.frames.flattest_direction", lambda n: n[0])
    loaded = fr.load(tmp_path)
    for before, after in zip(fr.shop_figures(design), fr.shop_figures(loaded), strict=True):
        assert np.array_equal(before.frame.axes, after.frame.axes)
    moved = loaded.moved(first_mirror_distance=4)
    assert fr.shop_figures(moved)[0].frame.origin == pytest.approx([0, 0, 4])


@pytest.mark.parametrize("name", ["beam_lens", "function_beam", "frame"])
def test_beams_and_lenses_of_format_2_still_open(name):
    """Each takes a Gaussian beam of 4 mm, in an aperture of 6 mm, to an even disc of radius 4."""
    design = fr.load(STORED / f"{name}.npz")
    enclosed = (1 - np.exp(-8 * 1.5**2 / 4**2)) / (1 - np.exp(-8 * 3**2 / 4**2))
    radius = np.linalg.norm(design.map([1.5, 0]) - design.problem.target.outline.center)
    assert radius == pytest.approx(4 * np.sqrt(enclosed), abs=0.02)
    assert fr.trace(design, rays=50_000, bins=5).misplaced < 0.005
