"""Two statements of one job give one design. The jobs are seeded, and cross the kinds of optics."""

from dataclasses import replace

import numpy as np
import pytest
import tomlkit

import femreflector as fr
from femreflector.delivery.spread import spread_of
from femreflector.pipeline import design_for  # `solve`, without its closing trace

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")

SEEDS = range(6)
RAYS = 50_000
# From the makers' catalogues, at spectral lines.
INDICES = [
    ("N-BK7", 852.11, 1.50980),
    ("fused silica", 365.02, 1.47454),
    ("N-BK7", 1529.6, 1.50091),
]
THROUGH_25_MM = [0.9965, 1, 0.980]  # their internal transmittance at those lines
LENGTHS = {
    "source": ("diameter", "aperture", "emitter_size"),
    "target": ("semi_axes", "center"),
    "layout": ("target_distance", "reduced_path_length", "first_mirror_distance"),
    "lens": ("distance", "thickness"),
}
SOURCES = {"lambertian": fr.Lambertian, "diode": fr.LaserDiode, "beam": fr.Beam}


def tables_of(seed):
    """Seeds 0 to 2 have a bare lens, and 3 to 5 metal mirrors."""
    between = np.random.default_rng(seed).uniform
    material, wavelength, _ = INDICES[seed % 3]
    source = [
        {"profile": "lambertian", "half_angle": [between(20, 25), between(15, 20)]},
        {"profile": "diode", "fwhm": [between(25, 30), 20], "half_angle": [18, 14]},
        {"profile": "beam", "diameter": [between(6, 7), 5], "aperture": [7, 6], "m2": [3, 2]},
    ][seed % 3]
    source |= {"wavelength": wavelength, "coherent": False, "polarization": between(0, 90)}
    tables = {
        "source": source,
        "target": {"outline": "ellipse", "semi_axes": [between(6, 7), between(5, 6)]},
        "layout": {"target_distance": 80, "polar_angle": between(1, 4), "azimuth": 0},
        "solver": {"mesh_size": 0.25},
    }
    if seed < 3:
        return tables | {"lens": {"material": material, "distance": 10, "thickness": 30}}
    tables["target"]["center"] = [-30, between(3, 8)]
    tables["layout"] |= {"reduced_path_length": 40, "first_mirror_distance": 20}
    return tables | {"mirrors": {"coating": "aluminium", "roughness": 5}}


def in_python(tables):
    source, target = dict(tables["source"]), dict(tables["target"])
    del target["outline"]
    return fr.Problem(
        SOURCES[source.pop("profile")](**source),
        fr.Target(fr.Ellipse(**target)),
        fr.Layout(**tables["layout"]),
        units=tables.get("units", "mm"),
        solver=fr.SolverSettings(**tables["solver"]),
        mirrors=fr.Mirrors(**tables.get("mirrors", {})),
        lens=fr.Lens(**tables["lens"]) if "lens" in tables else None,
    )


def assert_same(one, other, scale=1.0, turn=1.0, within=2e-3, unabsorbed=1.0):
    """The other's lengths are `scale` times the one's, and it is turned about e3 by `turn`.

    The one's glass passes the share `unabsorbed` of what the other's does.
    """
    x = np.array([0, 0.5, 0.6j, -0.4 - 0.3j]) * abs(one.problem.aperture.box[1]) / 2
    own_x = x * turn * (scale if isinstance(one.problem.source, fr.Beam) else 1)
    first, second = one.rays(np.c_[x.real, x.imag]), other.rays(np.c_[own_x.real, own_x.imag])
    assert second.y / scale == pytest.approx(first.y, abs=within)
    assert second.w / scale == pytest.approx(first.w, abs=within)
    traces = [fr.trace(design, rays=RAYS, bins=5) for design in (one, other)]
    assert traces[0].misplaced < 0.02
    assert unabsorbed * traces[1].reflectance == pytest.approx(traces[0].reflectance, abs=2e-3)
    for figure in "misplaced", "on_target":
        assert getattr(traces[1], figure) == pytest.approx(getattr(traces[0], figure), abs=2e-3)
    assert traces[1].divergence == pytest.approx(traces[0].divergence, rel=0.05, abs=1e-4)


@pytest.fixture(scope="module", params=SEEDS)
def job(request):
    """Its tables, to be changed, and its design."""
    return lambda: tables_of(request.param), design_for(in_python(tables_of(request.param)))


def test_a_file_and_python(job, tmp_path):
    tables, design = job
    (tmp_path / "job.toml").write_text(tomlkit.dumps(tables()))
    assert_same(design, design_for(fr.read_problem(tmp_path / "job.toml")), within=1e-9)


def test_millimetres_and_inches(job):
    tables, design = job[0]() | {"units": "in"}, job[1]
    for name, keys in LENGTHS.items():
        for key in tables.get(name, {}).keys() & keys:
            tables[name][key] = (np.array(tables[name][key]) / 25.4).tolist()
    assert_same(design, design_for(in_python(tables)), scale=1 / 25.4)


def test_a_job_and_the_same_turned_about_e3(job):
    tables, design = job[0](), job[1]
    tables["layout"]["azimuth"] += 90
    tables["source"]["polarization"] += 90
    for key in tables["source"].keys() & {"half_angle", "fwhm", "diameter", "aperture", "m2"}:
        tables["source"][key].reverse()
    assert_same(design, design_for(in_python(tables)), turn=1j, within=0.01)


def test_before_and_after_save_and_load(job, tmp_path):
    fr.save(job[1], tmp_path)
    assert_same(job[1], fr.load(tmp_path), within=1e-9)


@pytest.mark.parametrize(
    ("seed", "keys"),
    [(0, {"smallest_radius": 0.01}), (1, {"coating": 0.99, "roughness": 8}), (2, {})],
)
def test_a_material_and_its_index(seed, keys):
    named, numbered = tables_of(seed), tables_of(seed)
    named["lens"] |= keys
    numbered["lens"] |= keys | {"material": None, "index": INDICES[seed][2]}
    unabsorbed = THROUGH_25_MM[seed] ** (named["lens"]["thickness"] / 25)
    designs = [design_for(in_python(tables)) for tables in (named, numbered)]
    assert_same(*designs, unabsorbed=unabsorbed)


def test_a_coatings_path_in_a_file_and_in_python(tmp_path):
    (tmp_path / "coat.csv").write_text("angle,Rs,Rp\n0,0.95,0.95\n80,0.99,0.80\n")
    tables = tables_of(3) | {"mirrors": {"coating": "coat.csv"}}
    (tmp_path / "job.toml").write_text(tomlkit.dumps(tables))
    rows = fr.Mirrors(coating=[[0, 0.95, 0.95], [80, 0.99, 0.8]])
    assert fr.read_problem(tmp_path / "job.toml").mirrors == rows
    assert fr.Mirrors(coating=tmp_path / "coat.csv") == rows
    assert replace(fr.Mirrors(), coating=str(tmp_path / "coat.csv")) == rows


@pytest.mark.parametrize("m2", [1, 4])
def test_a_function_beam_has_the_spread_of_its_gaussian_also_once_stored(m2, tmp_path):
    keys = {"aperture": 5, "spread": 0.3, "wavelength": 1000, "coherent": False, "m2": m2}
    problem = replace(in_python(tables_of(2)), source=fr.Beam(diameter=4, **keys))
    function = fr.Beam(profile=lambda x: np.exp(-8 * (x**2).sum(axis=1) / 4**2), **keys)
    gaussian = replace(design_for(problem.ideal), problem=problem)
    design = replace(gaussian, problem=replace(problem, source=function))
    fr.save(design, tmp_path)
    light = fr.delivered(gaussian)
    expected, before, after = (spread_of(d, light) for d in (gaussian, design, fr.load(tmp_path)))
    assert before[:2] == pytest.approx(expected[:2], abs=0.005)
    assert after == pytest.approx(before, abs=0.002)
