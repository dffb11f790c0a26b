"""Lens materials: their names, their tables, their absorption, and how a design keeps them."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from saved_tables import each_way, saved

import femreflector as fr
from femreflector.formats.problem.update import write_updated
from femreflector.formats.problem.writer import write_problem
from femreflector.pipeline import design_for
from femreflector.problem.colour_checks import colour_findings
from femreflector.problem.problem import without_blur
from femreflector.problem.readings import absorption_figures

FILES = Path(__file__).parent / "files"
AXIS = np.array([0.0, 0, 1])
# Schott's data sheet of N-BK7, at the lines F, d and C and two more.
BK7_TABLE = """wavelength (µm),n,k
0.4047,1.53024,9.0e-9
0.4861,1.52238,9.8e-9
0.5876,1.51680,9.8e-9
0.6563,1.51432,1.26e-8
0.8521,1.50980,9.4e-9
"""


def problem(material, units="mm", thickness=22, **colour):
    lens = fr.Lens(material=material, coating=1, distance=8, thickness=thickness)
    source = fr.Lambertian(half_angle=25, **colour)
    layout = fr.Layout(target_distance=80)
    return fr.Problem(source, fr.Target(fr.Disc(8)), layout, units=units, lens=lens)


# The indices are from makers' data sheets.
@pytest.mark.parametrize(
    ("names", "wavelength", "index", "within"),
    [
        (["C79-80", "fused_silica", "UVFS", "Fused Quartz"], 587.6, 1.4585, 1e-4),
        (["NBK7", "n-bk7", "BK-7"], 587.6, 1.5168, 1e-4),
        (["N-BAK4"], 587.6, 1.5688, 1e-4),
        (["N-SF11"], 587.6, 1.7847, 1e-4),
        (["E48R"], 587.6, 1.531, 1e-3),
        (["PMMA"], 410, 1.504, 1e-3),
        (["PC"], 405, 1.622, 1e-3),
        (["CaF2", "CaF₂", "calcium fluoride"], 587.6, 1.4338, 2e-4),
        (["sapphire"], 587.6, 1.7682, 2e-4),
        (["Ge", "germanium"], 10_600, 4.003, 2e-3),
        (["Si", "silicon"], 4000, 3.425, 2e-3),
        (["ZnS"], 10_600, 2.192, 1e-3),
        (["silicone", "optical silicone"], 633, 1.41, 5e-3),
    ],
)
def test_a_material_is_known_by_the_names_that_people_type(names, wavelength, index, within):
    for name in names:
        assert fr.Lens(material=name).index_at(wavelength) == pytest.approx(index, abs=within)


@pytest.mark.parametrize(
    ("name", "index"), [("name", 1.4585), ("other", 1.5688), ("range", 1.4909)]
)
def test_problem_files_with_such_materials_are_read(name, index):
    stated = fr.read_problem(FILES / f"material_{name}.toml")
    assert stated.system.index == pytest.approx(index, abs=2e-4)


@pytest.mark.parametrize("name", ["N-BK10", "SF11", "quartz"])
def test_no_other_glass_is_suggested(name):
    with pytest.raises(fr.InputError, match=r"lens\.index") as error:
        fr.Lens(material=name)
    assert not any(other in str(error.value) for other in ("N-BK7", "N-SF11", "silica"))


@each_way
def test_a_table_reads_the_same_however_it_was_saved(way, tmp_path):
    lens = fr.Lens(material=saved(BK7_TABLE, way, tmp_path))
    assert lens.material[2] == pytest.approx((587.6, 1.5168, 9.8e-9))
    assert lens.index_at(546.1) == pytest.approx(1.51872, abs=3e-5)  # the data sheet's line e


@pytest.mark.parametrize(
    "text",
    [
        "wl,n\n0.4,1.6\n0.5,1.55\n0.6,1.5\n\nwl,k\n0.4,1e-6\n0.5,2e-6\n0.6,3e-6\n",
        "600 1.5 3e-6\n500 1.55 2e-6\n400 1.6 1e-6\n",
        "DATA:\n  - type: tabulated nk\n    data: |\n      0.4 1.6 1e-6\n      0.6 1.5 3e-6\n",
        "Wavelength (nm),Index,k,R\n400,1.6,1e-6,0.05\n600,1.5,3e-6,0.04\n",
    ],
)
def test_other_forms_of_table(text, tmp_path):
    path = tmp_path / "glass.txt"
    path.write_text(text)
    rows = fr.Lens(material=path).material
    assert [*rows[0], *rows[-1]] == pytest.approx([400, 1.6, 1e-6, 600, 1.5, 3e-6])


@pytest.mark.parametrize(
    ("material", "cause"),
    [
        ([[400, 1.5]], "at least two rows"),
        ([[400, 1.5], [400, 1.6]], "twice"),
        ([[400, 1.5, -1], [700, 1.5, 0]], "not negative"),
        ([[600, 1.5], [700, 1.5]], "known from 600 to 700 nm"),
        ([[400, 0.2], [700, 0.2]], "index at 550 nm"),
        (1.5, "at least two rows"),
    ],
)
def test_a_bad_table_is_refused(material, cause):
    with pytest.raises(fr.InputError, match=cause):
        problem(material)


@pytest.mark.parametrize(
    ("material", "wavelength", "passed"),
    [
        ("N-BK7", 320, 0.56),
        ("N-BK7", 1970, 0.86),
        ("N-BK7", 1550, 0.975),
        ("fused silica", 2940, 0.25),
        ("ZnSe", 16_000, 0.42),
    ],
)
def test_22_mm_pass_what_the_published_k_gives(material, wavelength, passed):
    for units, thickness in (("mm", 22), ("cm", 2.2)):
        stated = problem(material, units, thickness, wavelength=wavelength)
        assert stated.throughput(AXIS, AXIS, AXIS) == pytest.approx(passed, abs=0.005)
        assert without_blur(stated).throughput(AXIS, AXIS, AXIS) == pytest.approx(passed, abs=0.005)
        assert stated.ideal.throughput(AXIS, AXIS, AXIS) == 1


def test_each_ray_is_absorbed_along_its_own_path_and_the_design_allows_for_it():
    with pytest.warns(fr.DesignWarning, match="absorbs 44%"):
        design = fr.solve(problem("N-BK7", wavelength=320), mesh_size=0.25)
    rays, flux = design.solution.survey
    paths = np.linalg.norm(rays.second - rays.first, axis=-1)
    passed = np.exp(-4 * np.pi * 6.6608e-7 * paths / 320e-6)
    assert np.ptp(passed) > 0.01
    assert design.reflectance(rays) == pytest.approx(passed, rel=1e-3)
    traced = fr.trace(design, rays=50_000, bins=6)
    assert traced.reflectance == pytest.approx(flux @ passed, abs=0.002)
    assert traced.misplaced < 0.002


def test_a_wave_is_absorbed_as_its_rays_are():
    lens = fr.Lens(material="N-BK7", coating=1, distance=10, thickness=22)
    beam = fr.Beam(diameter=1, aperture=1.5, wavelength=320, coherent=False)
    stated = fr.Problem(beam, fr.Target(fr.Disc(2)), fr.Layout(target_distance=40), lens=lens)
    design = design_for(replace(stated, solver=fr.SolverSettings(mesh_size=0.3)))
    rays, flux = design.solution.survey
    paths = np.linalg.norm(rays.second - rays.first, axis=-1)
    passed = flux @ np.exp(-4 * np.pi * 6.66e-7 * paths / 320e-6)
    wave = fr.delivered(design, source=replace(beam, coherent=True))
    assert wave.reflectance == pytest.approx(passed, rel=2e-4)


def test_an_unknown_absorption_is_said_to_be_so():
    assert absorption_figures(problem("PMMA")) == {"known": False, "on_axis": 0}
    assert absorption_figures(problem("N-BK7"))["known"]


def test_an_opaque_lens_is_refused():
    with pytest.raises(fr.InputError, match="absorbs over 99%"):
        fr.solve(problem("fused silica", wavelength=2730))


def test_the_far_tail_of_a_spectrum_may_lie_outside_the_data():
    tailed = problem("PMMA", spectrum=[[340, 0.01], [430, 0.01], [450, 1], [700, 1]])
    assert min(tailed.source.colours[0]) < 400
    assert tailed.interfaces_for(np.arange(1000))[0].n.max() < 1.507


def test_a_wavelength_in_micrometres_gets_a_question():
    stated = fr.read_problem(FILES / "micrometres.toml")
    with pytest.raises(fr.InputError, match="10,600 nm"):
        fr.solve(stated)
    assert "10,600 nm" in colour_findings(replace(stated, lens=None))[0].text
    with pytest.raises(fr.InputError, match="10,600 nm"):
        problem("ZnSe", wavelength=10.6)
    with pytest.raises(fr.InputError, match="1,064 nm"):
        fr.Beam(diameter=1, wavelength=1.064)


def test_a_stored_design_keeps_its_materials_data(tmp_path):
    design = fr.load(Path(__file__).parents[1] / "formats" / "stored" / "beam_lens.npz")
    lens = replace(design.problem.lens, index=None, material="PMMA")
    lens = replace(lens, glass=replace(lens.glass, sellmeier=((1.25, 0),)))
    fr.save(replace(design, problem=replace(design.problem, lens=lens)), tmp_path)
    loaded = fr.load(tmp_path).problem.lens
    assert (loaded.material, loaded.index_at(500)) == ("PMMA", 1.5)
    assert replace(loaded, material="BK7").index_at(587.56) == pytest.approx(1.5168, abs=1e-5)

    # Without those data, it was solved with Sultanova's fit.
    with np.load(tmp_path / "design.npz") as stored:
        arrays = {name: stored[name] for name in stored if "lens_glass" not in name}
    assert json.loads(arrays["header"].item())["problem"]["lens"]["material"] == "PMMA"
    np.savez(tmp_path / "design.npz", **arrays)
    released = np.sqrt(1 + 1.1819 * 0.45**2 / (0.45**2 - 0.011313))
    assert fr.load(tmp_path).problem.lens.index_at(450) == pytest.approx(released, abs=1e-12)


def test_a_stored_table_keeps_the_data_that_it_was_solved_with(tmp_path):
    design = fr.load(Path(__file__).parents[1] / "formats" / "stored" / "beam_lens.npz")
    lens = replace(design.problem.lens, index=None, material=[[300, 1.5, 1e-6], [2e4, 1.5, 1e-6]])
    lens = replace(lens, glass=lens.glass.without_absorption())
    fr.save(replace(design, problem=replace(design.problem, lens=lens)), tmp_path)
    assert fr.load(tmp_path).problem.lens.glass.extinction == ()


def test_tables_stay_with_a_problem_that_is_written_elsewhere(tmp_path):
    text = (FILES / "material_range.toml").read_text()
    text = text.replace('"PMMA"', '"glass.csv"').replace("[410, 750]", '"lamp.csv"')
    (tmp_path / "glass.csv").write_text(BK7_TABLE, "utf-8")
    (tmp_path / "lamp.csv").write_text("nm,power\n450,1\n550,3\n650,1\n")
    (tmp_path / "given.toml").write_text(text)
    stated = fr.read_problem(tmp_path / "given.toml")
    assert stated.source.mean_wavelength == pytest.approx(550, abs=0.01)

    (tmp_path / "out").mkdir()
    write_problem(stated, tmp_path / "out" / "written.toml")
    write_updated(tmp_path / "given.toml", tmp_path / "out" / "updated.toml", stated)
    for name in ("written", "updated"):
        again = fr.read_problem(tmp_path / "out" / f"{name}.toml")
        assert (again.lens, again.source) == (stated.lens, stated.source)
