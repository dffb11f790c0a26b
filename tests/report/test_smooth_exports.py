"""The files are judged by other programs: OpenCASCADE, batoid and meshio."""

import json
import re
import sys
from dataclasses import replace

import meshio
import numpy as np
import pytest
from cad_cases import diode, directions, disc_points, lens, sized_once, uniform
from scipy.spatial import Delaunay
from scipy.stats import qmc

import femreflector as fr
from femreflector.cad.rim import leaning_inwards
from femreflector.cad.sizing import body, size_bodies
from femreflector.cad.solid import is_watertight
from femreflector.geometry.splines import grid_points
from femreflector.layouts.obstruction import obstruction
from femreflector.report import smooth_exports
from femreflector.report.options import SolidOptions, check_cad

APERTURE = np.tan(np.radians(5.5))


def write_smooth(*arguments):
    """As the report holds it."""
    exports, solids, _ = smooth_exports.write_smooth(*arguments)
    return {"exports": {name: each.to_dict() for name, each in exports.items()}, "mirrors": solids}


pytestmark = pytest.mark.usefixtures("shared_solids")


def test_step_and_iges_hold_solids_that_make_the_pattern(occ, tmp_path, capfd):
    design = uniform()
    made = write_smooth(design, tmp_path, ["step", "iges"], SolidOptions())
    assert capfd.readouterr() == ("", "")
    assert not made["exports"]["step"]["failures"] + made["exports"]["iges"]["failures"]
    meshes = []
    for k, figures in enumerate(fr.shop_figures(design), 1):
        path = tmp_path / f"reflector{k}.step"
        shape = occ.read(path)
        assert occ.census(shape) == {"valid": True, "solids": 1, "faces": 6}
        assert path.stat().st_size < 1e6
        assert f"MANIFOLD_SOLID_BREP('reflector{k}'" in path.read_text()
        meshes.append(occ.optical_face(shape, 150))
        other = occ.optical_face(occ.read(path.with_suffix(".igs")), 150)
        assert abs(other.points - meshes[-1].points).max() < 1e-10
        thickness = max(figures.aperture) / 6
        heights = figures.frame.to_local(occ.vertices(shape))[:, 2]
        assert heights.min() == pytest.approx(figures.sag[0] - thickness, abs=1e-3)
        assert occ.volume(shape) > thickness * np.pi / 4 * np.prod(figures.aperture)
    traced = fr.trace(design, mirrors=meshes, rays=700_000)
    assert traced.misplaced < 0.003
    assert traced.tilt < 100e-6
    assert traced.stray + traced.obstructed < 1e-4
    both = occ.read(tmp_path / "reflectors.step")
    assert occ.census(both) == {"valid": True, "solids": 2, "faces": 12}
    assert occ.distance_along(both, [0, 0, 1]) == pytest.approx(8, abs=1e-6)


@pytest.mark.parametrize(
    ("units", "millimetres", "bare"),
    [("um", 1e-3, False), ("cm", 10, True), ("in", 25.4, False), ("m", 1e3, True)],
)
def test_units_are_right_in_the_files(occ, tmp_path, units, millimetres, bare):
    from femreflector.formats.cad import brep, exchange

    solid = sized_once(uniform(), None, None).solids[0]
    shape = brep.make_faces([solid], millimetres) if bare else brep.make_shape(solid, millimetres)
    exchange.write_step("part", shape, units, tmp_path / "é ü.step")
    exchange.write_iges("part", shape, units, tmp_path / "é ü.igs")
    for path in tmp_path.iterdir():
        found = occ.read(path)
        assert occ.census(found) == {"valid": True, "solids": 1 - bare, "faces": 1 if bare else 6}
        assert occ.distance_along(found, [0, 0, 1]) == pytest.approx(8 * millimetres, rel=1e-6)
        assert brep.read_shape(found, millimetres, not bare) == []
    word = {"um": ".MICRO.,.METRE.", "cm": ".CENTI.,.METRE.", "in": "'INCH'", "m": "$,.METRE."}
    assert word[units] in (tmp_path / "é ü.step").read_text()


def batoid_surface(batoid, path):
    """From the file's description alone, in millimetres."""
    nx, ny, dx, dy, flag, xdec, ydec = np.loadtxt(path, max_rows=1)
    z, zx, zy, zxy, _ = np.loadtxt(path, skiprows=1).T.reshape(5, int(ny), int(nx))[:, ::-1]
    mm = [1, 10, 25.4, 1000][int(flag)]
    x, y = xdec + dx * (np.arange(nx) - (nx - 1) / 2), ydec + dy * (np.arange(ny) - (ny - 1) / 2)
    return batoid.Bicubic(x * mm, y * mm, z * mm, zx.copy(), zy.copy(), zxy / mm)


def batoid_mirror(batoid, path, frame):
    return batoid.Mirror(batoid_surface(batoid, path), coordSys=frame)


def batoid_step(batoid, frame, step):
    x, y, z = np.radians(list(step["tilt"].values()))
    frame = frame.shiftLocal([*step["decenter"].values(), step["thickness"]])
    turn = batoid.RotX(x) @ batoid.RotY(y) @ batoid.RotZ(z)
    return batoid.CoordSys(frame.origin, frame.rot @ turn)


@pytest.mark.parametrize(
    ("units", "mm"), [pytest.param("mm", 1, marks=pytest.mark.long), ("um", 1e-3)]
)
def test_batoid_reproduces_the_pattern_from_grid_sag_and_the_report(tmp_path, units, mm):
    batoid = pytest.importorskip("batoid", reason="needs batoid")
    design = uniform(units)
    fr.export(design, tmp_path, ["zemax"], trace=False)
    mirrors = json.loads((tmp_path / "report.json").read_text(encoding="utf-8"))["mirrors"]
    bins = 50 if units == "mm" else 10
    a, b = qmc.Sobol(2, seed=1).random_base2(20 if units == "mm" else 16).T
    s3 = 1 - a * (1 - np.cos(np.radians(11)))
    across = np.sqrt(1 - s3**2) * np.exp(2j * np.pi * b)
    rays = batoid.RayVector(0, 0, 0, across.real, across.imag, s3, wavelength=5e-7)
    for k, mirror in enumerate(mirrors, 1):
        tilt = np.radians([mirror["tilt"][name] for name in "xyz"])
        turn = batoid.RotX(tilt[0]) @ batoid.RotY(tilt[1]) @ batoid.RotZ(tilt[2])
        assert turn == pytest.approx(np.transpose(mirror["axes"]))
        frame = batoid.CoordSys(mm * np.array(mirror["origin"]), turn)
        batoid.intersect(batoid.Plane(), rays.toCoordSys(frame))  # a start over the grid
        batoid_mirror(batoid, tmp_path / f"reflector{k}.dat", frame).trace(rays)
    rays = rays.toCoordSys(batoid.CoordSys(rot=design.problem.layout.frame))
    assert not rays.failed.any()
    assert np.hypot(rays.vx, rays.vy).max() < 1e-4
    landed = np.histogram2d(rays.x / mm, rays.y / mm, bins, [(-7, -3), (2, 6)])[0] / len(a)
    wanted = design.problem.target.wanted(bins)
    assert (abs(landed - wanted).sum() + 1 - landed.sum()) / 2 < 0.003


def test_batoid_builds_the_sequential_system_from_its_files_and_numbers_alone(tmp_path):
    batoid = pytest.importorskip("batoid", reason="needs batoid")
    fr.export(uniform(), tmp_path, ["zemax"], trace=False)
    steps = json.loads((tmp_path / "report.json").read_text())["exports"]["zemax"]["sequential"]
    a, b = qmc.Sobol(2, seed=1).random_base2(16).T
    s3 = 1 - a * (1 - np.cos(np.radians(11)))
    across = np.sqrt(1 - s3**2) * np.exp(2j * np.pi * b)
    rays = batoid.RayVector(0, 0, 0, across.real, across.imag, s3, wavelength=5e-7)
    frame, files = batoid.CoordSys(), ["reflector1_sequential.dat", "reflector2.dat", None]
    for mirrors_met, (step, file) in enumerate(zip(steps, files, strict=True)):
        frame = batoid_step(batoid, frame, step)
        batoid.intersect(batoid.Plane(), rays.toCoordSys(frame))
        # OpticStudio's rule for real propagation.
        assert (np.sign(rays.vz) == np.sign(step["thickness"])).all()
        assert np.sign(step["thickness"]) == (-1) ** mirrors_met
        if file:
            batoid_mirror(batoid, tmp_path / file, frame).trace(rays)
    assert np.hypot(rays.vx, rays.vy).max() < 1e-4
    # The target is an even disc of radius 2 about the last surface's origin.
    assert np.sort(rays.x**2 + rays.y**2) == pytest.approx(np.linspace(0, 4, len(a)), abs=0.01)


def test_batoid_builds_the_lens_from_its_files_and_numbers_alone(tmp_path):
    batoid = pytest.importorskip("batoid", reason="needs batoid")
    report = fr.export(lens(), tmp_path, ["zemax"], trace=False)
    assert {"face1.vtu", "face2.vtu", "face1.dat", "face2.dat"} < report["files"].keys()
    steps, frame = report["exports"]["zemax"]["sequential"], batoid.CoordSys()
    a, b = qmc.Sobol(2, seed=1).random_base2(14).T
    across = np.sin(np.radians(20)) * np.sqrt(a) * np.exp(2j * np.pi * b)  # Lambertian
    s3 = np.sqrt(1 - abs(across) ** 2)
    rays = batoid.RayVector(0, 0, 0, across.real, across.imag, s3, wavelength=5e-7)
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        frame = batoid_step(batoid, frame, step)
        batoid.intersect(batoid.Plane(), rays.toCoordSys(frame))
        assert (rays.vz > 0).all() and step["thickness"] > 0
        if following:
            media = (batoid.ConstMedium(each["index"]) for each in (step, following))
            batoid.refract(batoid_surface(batoid, tmp_path / step["file"]), rays, *media)
    assert np.hypot(rays.vx, rays.vy).max() < 3e-4
    radii = (rays.x / 5) ** 2 + (rays.y / 4) ** 2  # of an even ellipse
    assert np.sort(radii) == pytest.approx(np.linspace(0, 1, len(a)), abs=0.005)


@pytest.mark.long
def test_a_lens_is_one_solid_whose_faces_make_the_pattern(occ, tmp_path):
    made = write_smooth(lens(), tmp_path, ["step", "iges", "solid-stl"], SolidOptions())
    assert [entry["failures"] for entry in made["exports"].values()] == [[], [], []]
    assert {path.name for path in tmp_path.iterdir()} == {"lens.step", "lens.igs", "lens_solid.stl"}
    assert made["exports"]["step"]["warnings"] == made["exports"]["iges"]["warnings"] == []
    shape = occ.read(tmp_path / "lens.step")
    assert occ.census(shape) == {"valid": True, "solids": 1, "faces": 14}
    assert occ.hits_along(shape, (0, 0, 0), (0, 0, 1))[0] == pytest.approx(8, abs=1e-5)
    first, second = (occ.optical_face(shape, 80, k) for k in (0, 1))
    inwards = fr.Mirror(second.points, -second.normals, second.triangles[:, ::-1])
    assert fr.trace(lens(), mirrors=(first, inwards), rays=50_000, bins=10).misplaced < 0.004
    mesh = meshio.read(tmp_path / "lens_solid.stl")
    volume = np.linalg.det(mesh.points[mesh.cells_dict["triangle"]].astype(float)).sum() / 6
    assert volume == pytest.approx(occ.volume(shape), rel=0.01)


def test_a_lens_with_too_thin_an_edge_is_refused(tmp_path):
    with pytest.raises(fr.InputError, match=r"its edge is 0\.05 thick, but it must be at least"):
        write_smooth(lens(), tmp_path, ["solid-stl"], SolidOptions(thickness=0.05))
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_grids_tables_and_stl_lie_on_the_mirror(tmp_path):
    design = uniform()
    made = write_smooth(design, tmp_path, ["grd", "xyz", "solid-stl"], SolidOptions())
    assert [entry["failures"] for entry in made["exports"].values()] == [[], [], []]
    assert made["exports"]["grd"]["warnings"] == made["exports"]["xyz"]["warnings"] == []
    assert "facets are flat" in made["exports"]["solid-stl"]["warnings"][0]

    nx, ny, dx, dy, *_ = np.loadtxt(tmp_path / "reflector1.grd", max_rows=1)
    rows = np.loadtxt(tmp_path / "reflector1.grd", skiprows=1).T.reshape(5, int(ny), int(nx))
    z, zx, zy, zxy, nodata = rows
    middle = np.s_[int(0.28 * ny) : -int(0.28 * ny), int(0.28 * nx) : -int(0.28 * nx)]
    assert not nodata[middle].any()
    assert np.gradient(z, dx, axis=1)[middle] == pytest.approx(zx[middle], abs=1e-4)
    assert np.gradient(z, -dy, axis=0)[middle] == pytest.approx(zy[middle], abs=1e-4)
    assert np.gradient(zx, -dy, axis=0)[middle] == pytest.approx(zxy[middle], abs=1e-4)

    # Mirror 1 is u(s) s, so a point lies on it if its distance is the design's u.
    frame = fr.shop_figures(design)[0].frame
    points = np.loadtxt(tmp_path / "reflector1.xyz") @ frame.axes + frame.origin
    u = np.linalg.norm(points, axis=1)
    x = points[:, :2] / (u + points[:, 2])[:, None]
    lit = np.hypot(*x.T) < APERTURE
    assert design.rays(x[lit]).u == pytest.approx(u[lit], abs=1e-4)
    assert (Delaunay(x).find_simplex(disc_points(1.05 * APERTURE)) >= 0).all()

    mesh = meshio.read(tmp_path / "reflector2_solid.stl")
    triangles = mesh.cells_dict["triangle"]
    edges = {(a, b) for a, b, c in triangles for a, b in ((a, b), (b, c), (c, a))}
    assert len(edges) == triangles.size
    assert edges == {(b, a) for a, b in edges}
    assert len(mesh.points) - len(edges) / 2 + len(triangles) == 2
    assert np.linalg.det(mesh.points[triangles].astype(float)).sum() > 0
    assert not is_watertight(mesh.points[triangles[1:]])


def test_a_table_of_points_leaves_the_grids_surface_only_at_a_thin_rim():
    """The benchmark `table` writes and traces one."""
    sag = sized_once(diode(), None, None).solids[1].sag
    grid = sag.grid(np.zeros(2))
    # The example's own target plane cuts mirror 2. The faces do not depend on where it stands.
    problem = diode().moved(target_distance=50).problem
    raised = (leaning_inwards(problem, sag, grid).values - grid.values)[..., 0]
    radii = abs(grid_points((grid.x, grid.y)) - sag.outline.mean())
    assert abs(raised[radii < 0.2 * abs(sag.outline - sag.outline.mean()).max()]).max() < 1e-9
    # A step four cells wide, which turns no ray by the 1 mrad at which it would stray.
    cell = max(np.diff(grid.x)[0], np.diff(grid.y)[0])
    assert raised.min() > -1e-9 and 1e-7 < raised.max() < 4 * cell * 1e-3 / 2


@pytest.mark.long
def test_a_grid_that_cannot_hold_a_thin_rim_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr("femreflector.report.smooth_exports.REFINEMENTS", 0)
    entry = write_smooth(diode(), tmp_path, ["zemax"], SolidOptions())["exports"]["zemax"]
    assert entry["stray"] > 0.005 > entry["design_stray"]
    assert "even grid" in entry["warnings"][0]


@pytest.mark.long
def test_a_thick_solid_in_the_light_is_a_failure_and_the_default_shrinks(tmp_path):
    # The beam passes just behind mirror 1 and beside it.
    layout = replace(uniform().problem.layout, polar_angle=10, first_mirror_distance=8)
    target = fr.Target(fr.Disc(2, center=(-5.15, 0)))
    design = fr.solve(replace(uniform().problem, layout=layout, target=target), mesh_size=0.3)
    assert not obstruction(design).failures
    made = write_smooth(design, tmp_path, ["solid-stl"], SolidOptions(thickness=3, margin=0.4))
    assert (made["mirrors"][0]["thickness"], made["mirrors"][0]["margin"]) == (3, 0.4)
    assert "with its margin and thickness, mirror 1" in made["exports"]["solid-stl"]["failures"][0]
    first, second = size_bodies(design, None, None).solids
    assert not obstruction(design, (body(first), body(second))).failures
    assert first.margin < 0.03 * min(fr.shop_figures(design)[0].aperture)


def test_a_mirror_that_is_no_height_is_refused_before_anything_is_written(tmp_path):
    design = replace(uniform(), made=None)
    first, second = design.mirrors
    normals = -directions(5 * disc_points(1, len(first.points)))
    vars(design.made)["from_air"] = fr.Mirror(first.points, normals, first.triangles), second
    with pytest.raises(fr.InputError, match="mirror 1 is not a height over any plane"):
        write_smooth(design, tmp_path, ["zemax"], SolidOptions())
    assert not list(tmp_path.iterdir())


def test_the_missing_extra_is_named_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "OCP.collections", None)
    check_cad(["zemax", "stl"])
    with pytest.raises(fr.InputError, match=r"iges needs OpenCASCADE.*pip install"):
        check_cad(["iges"])


@pytest.mark.parametrize(
    "options", [{"thickness": 0}, {"margin": -1}, {"margin": np.nan}, {"bare_face": "no"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(fr.InputError, match=next(iter(options))):
        SolidOptions(**options)


def test_a_margin_that_no_surface_reaches_is_refused(tmp_path):
    with pytest.raises(fr.InputError, match="margin is 500") as refusal:
        write_smooth(uniform(), tmp_path, ["xyz"], SolidOptions(margin=500))
    advised = float(re.search(r"try ([\d.]+)", str(refusal.value))[1])
    assert size_bodies(uniform(), advised, None).solids[1].margin == advised > 0


def test_a_map_that_no_surface_follows_is_a_failure_with_no_files(tmp_path):
    design = replace(uniform(), failures=("not converged",))
    other_branch = replace(design.problem, layout=replace(design.problem.layout, branch="concave"))
    made = write_smooth(replace(design, problem=other_branch), tmp_path, ["xyz"], SolidOptions())
    assert "no smooth surface" in made["exports"]["xyz"]["failures"][0]
    assert not list(tmp_path.iterdir())


def test_faces_are_fitted_one_by_one_where_no_potential_serves_both(monkeypatch):
    def no_fit(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("femreflector.design.smoothing.pair.smooth_pair", no_fit)
    design = uniform()
    y = design.problem.target.outline.center + np.array([[0, 0], [1, -0.5], [-1.2, 1.2]])
    face = size_bodies(design, None, None).solids[1]
    local = face.frame.to_local(design.rays_to(y).second)
    assert face.sag(local[:, :2] @ [1, 1j])[0][:, 0] == pytest.approx(local[:, 2], abs=1e-5)
