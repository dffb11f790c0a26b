"""Jobs from data sheets, in which features that each work alone have to work together.

Figures with no closed form come from an independent tracer, on the same faces.
"""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from output_cases import skip_drawing
from real_cases import die, uncorrected

import femreflector as fr
from femreflector.cli import main
from femreflector.geometry.bins import cell_centres
from femreflector.raytrace.figures import window_of
from femreflector.report.summary import summary

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")

PROBLEMS = Path(__file__).parent / "problems"
STORED = Path(__file__).parents[1] / "formats" / "stored"


def job(name):
    return fr.read_problem(PROBLEMS / f"{name}.toml")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs in a new folder, and gives the status, the summary, the messages and the report."""
    skip_drawing(monkeypatch)
    monkeypatch.chdir(tmp_path)

    def run(*words):
        status = main([str(word) for word in words])
        report = Path("out", "report.json")
        printed = capsys.readouterr()
        return status, printed.out, printed.err, report.exists() and json.loads(report.read_text())

    return run


def design(command, name, *flags):
    return command("design", PROBLEMS / f"{name}.toml", "--out", "out", "--no-trace", *flags)


def test_a_bare_lens_is_solved_with_its_index_at_the_sources_wavelength(command):
    status, _, _, report = design(command, "wrong_index")
    assert (status, report["warnings"]) == (0, [])
    assert report["index"] == pytest.approx(1.4840, abs=1e-4)  # Szczurowski's PMMA at 850 nm
    assert report["delivered"]["misplaced"] < 0.002


@pytest.mark.parametrize("name", ["wrong_index", "wrong_index_corrected"])
def test_a_lens_that_was_stored_with_the_wrong_index_keeps_its_faces_and_is_unfit(name, tmp_path):
    stored = fr.load(STORED / f"{name}.npz")
    # The faces are those for 550 nm: Snell's law holds on them with that index.
    rays = stored.rays([[0.1, 0.05]])
    inside = (rays.second - rays.first) / np.linalg.norm(rays.second - rays.first)
    sines = np.linalg.norm(np.cross([[0, 0, 1], inside[0]], rays.second_normal), axis=1)
    assert sines[0] / sines[1] == pytest.approx(1.4926, abs=1e-4)
    report = fr.export(stored, tmp_path, trace=False)
    assert report["status"] == "unfit"
    assert "The fault is femreflector's own" in report["failures"][0]
    assert not re.search("étendue|diffraction|solver.tolerance", str(report["warnings"]))


@pytest.mark.long
def test_a_single_mode_fibre_gets_a_lens():
    assert fr.delivered(fr.solve(job("fibre_lens"))).misplaced < 0.01


@pytest.mark.parametrize(
    ("name", "distance", "thickness"),
    [pytest.param("no_solid", 3.65, 11.97, marks=pytest.mark.long), ("no_smooth_face", 48.3, 36.5)],
)
def test_a_chosen_lens_has_a_solid_that_holds_its_pattern(name, distance, thickness, occ, tmp_path):
    """The lengths are those that the program chooses, and it keeps the uncorrected faces."""
    problem = job(name).with_keys({"lens.distance": distance, "lens.thickness": thickness})
    report = fr.export(fr.solve(problem.ideal), tmp_path, "step", trace=False)
    assert report["failures"] == []
    assert report["exports"]["step"]["misplaced"] < 0.003
    found = occ.census(occ.read(tmp_path / "lens.step"))
    assert (found["valid"], found["solids"]) == (True, 1)


@pytest.mark.long
def test_a_ring_that_defeats_a_coarse_solve_is_not_refused():
    found = fr.solve(job("ring_refused"))
    assert fr.caught_flux(found.problem).share >= 0.997
    assert fr.delivered(found).misplaced < 0.03


def test_an_aperture_that_was_left_out_is_narrowed_until_a_lens_exists():
    """The usual one reaches over 70° from the axis."""
    diode = fr.LaserDiode(divergence=(130, 110))
    lens = fr.Lens(index=1.45, coating=1)
    problem = fr.Problem(diode, fr.Target(fr.Disc(10)), fr.Layout(target_distance=200), lens=lens)
    with pytest.warns(fr.DesignWarning, match="no layout was found for the usual aperture") as said:
        found = fr.solve(problem)
    # An elliptical Gaussian has 1 − exp(−2 r²) within r of its 1/e² radii.
    radii = np.tan(np.radians(found.problem.source.half_angle)) / np.tan(np.radians([65, 55]))
    stated = float(re.search(r"It catches ([\d.]+)%", str(said[0].message))[1]) / 100
    assert 1 - np.exp(-2 * radii.min() ** 2) < stated < 1 - np.exp(-2 * radii.max() ** 2)
    assert "half_angle" in found.choice[0]
    with pytest.raises(fr.InputError, match=r"These work: source\.half_angle"):
        fr.solve(replace(problem, source=replace(diode, half_angle=list(diode.half_angle))))


@pytest.mark.long
def test_a_tool_is_not_refused_for_a_rim_that_the_waves_correction_softens():
    found = fr.solve(job("tool_refused"))
    assert min(face.smallest_concave_radius for face in fr.shop_figures(found)) >= 1
    assert fr.delivered(found).misplaced < 0.01


@pytest.mark.long
def test_the_waves_of_a_poor_beam_agree_with_many_tilts():
    light = fr.delivered(uncorrected(job("high_m2")))
    assert light.model == "waves"
    assert light.uniformity == pytest.approx(0.52, abs=0.02)
    assert light.misplaced == pytest.approx(0.094, abs=0.005)


@pytest.mark.parametrize(
    "keys", [{}, {"coherent": None, "wavelength": None, "spectrum": (1063, 1065)}]
)
def test_m2_counts_for_rays(keys):
    problem = job("m2_by_rays")
    problem = replace(problem, source=replace(problem.source, **keys))
    traced = fr.trace(uncorrected(problem), rays=500_000)
    assert traced.misplaced == pytest.approx(0.19, abs=0.01)


def test_a_telescope_divides_the_tilts_of_m2_by_its_magnification():
    beam = fr.Beam(diameter=4, aperture=10, wavelength=1000, m2=(20, 5), coherent=False)
    target = fr.Target(fr.Disc(10), fr.Gaussian(4))
    lens = fr.Lens(index=1.5, coating=1, distance=10, thickness=200)
    problem = fr.Problem(beam, target, fr.Layout(target_distance=300), lens=lens)
    tilts = 1e-3 * np.sqrt(np.array([20, 5]) ** 2 - 1) / (np.pi * 4)
    traced = fr.trace(uncorrected(problem), rays=100_000)
    assert traced.divergence == pytest.approx(np.linalg.norm(tilts) / 2, rel=0.01)


def test_a_gaussian_waves_divergence_is_that_of_its_waist():
    beam = fr.Beam(diameter=4, aperture=12, wavelength=10_600)
    target = fr.Target(fr.Disc(9), fr.Gaussian(3))
    lens = fr.Lens(index=2.4, coating=1, distance=10, thickness=20)
    problem = fr.Problem(beam, target, fr.Layout(target_distance=100), lens=lens)
    half_angle = 0.0106 / (np.pi * 3)  # to 1/e², which is √2 times the RMS angle
    light = fr.delivered(uncorrected(problem))
    assert light.divergence == pytest.approx(half_angle / 2**0.5, rel=0.03)


def test_another_source_keeps_what_its_file_leaves_out(command):
    designed = fr.export(uncorrected(job("co2_ring")), "out", trace=False)["delivered"]
    flags = "--source", PROBLEMS / "co2_measured.toml", "--rays", 20_000
    status, _, _, report = command("trace", "out", *flags)
    assert (status, report["delivered"]["wavelength"]) == (0, 10_600)
    assert report["delivered"]["misplaced"] == pytest.approx(designed["misplaced"], abs=1e-4)
    in_python = fr.delivered(fr.load("out"), source=fr.Beam(diameter=6))
    assert in_python.misplaced == pytest.approx(designed["misplaced"], abs=1e-4)


def test_a_target_plane_inside_the_glass_is_unfit_and_the_advice_works(tmp_path):
    found = uncorrected(job("plane_in_glass"))
    report = fr.export(found, tmp_path, trace=False)
    assert report["headline"] == "Unfit design: the target plane lies inside the lens"
    assert report["working_distance"] == pytest.approx(20 - (10 + 30), abs=0.01)
    advised = float(re.search(r"larger than ([\d.]+)", report["failures"][0])[1])
    moved = found.moved(target_distance=1.001 * advised)
    assert fr.export(moved, tmp_path, trace=False)["headline"] == "Good design"


@pytest.mark.parametrize(("size", "warnings"), [(None, 0), (0.01, 1)])
def test_a_mirror_past_the_plane_is_a_warning_only_where_the_light_blurs(size, warnings, tmp_path):
    source = fr.Lambertian(half_angle=30, emitter_size=size)
    layout = fr.Layout(target_distance=-2, reduced_path_length=15, first_mirror_distance=4)
    problem = fr.Problem(source, fr.Target(fr.Disc(2, center=(-9, 3))), layout)
    report = fr.export(uncorrected(problem), tmp_path, trace=False)
    assert report["status"] == "good" and report["working_distance"] < 0
    assert sum("past the target plane" in each for each in report["warnings"]) == warnings


def test_a_lens_that_nearly_touches_the_target_says_so(tmp_path):
    """The lengths are those that the program chooses."""
    problem = job("glass_tip").with_keys({"lens.distance": 237.7167, "lens.thickness": 22.0618})
    report = fr.export(uncorrected(problem), tmp_path, trace=False)
    assert 0 < report["working_distance"] < 1
    assert re.search(r"working distance 0\.\d+ mm", summary(report, "out"))
    assert any("the working distance is only" in warning for warning in report["warnings"])


def test_the_reported_divergence_is_that_of_the_die(tmp_path):
    layout = {
        "layout.first_mirror_distance": 22,
        "layout.reduced_path_length": 42,
        "layout.branch": "convex",
        "target.center": [0, -44],
    }
    report = fr.export(uncorrected(job("panel").with_keys(layout)), tmp_path, trace=False)
    # The least RMS angle that keeps the étendue is that of a full, round cone on the whole pattern.
    solid_angle = 1.5 * 1.2 * np.pi * np.sin(np.radians(40)) ** 2 / (15.4 * 8.6)
    least = np.sqrt(solid_angle / (2 * np.pi))
    assert least < report["delivered"]["divergence"] < 2 * least
    text = summary(report, "out")
    assert re.search(r"divergence \d+(\.\d)? mrad", text) and "µrad" not in text


def test_light_in_the_hole_of_a_ring_is_not_on_the_target():
    ring = fr.Target(fr.Disc(22, center=(80, 10)), fr.Ring(14))
    design = uncorrected(replace(die(), target=ring))
    light = fr.delivered(design)
    radii = abs(cell_centres(window_of(ring), len(light.cells)) - (80 + 10j))
    assert light.cells[radii < 14].sum() > 0.02
    in_ring = light.cells[(radii > 14) & (radii < 22)].sum()
    assert light.on_target == pytest.approx(in_ring, abs=0.003)
    assert light.efficiency <= light.on_target * light.reflectance


@pytest.mark.long
def test_the_worst_warning_follows_the_headline_also_in_a_later_run(tmp_path):
    problem = job("blue_diode").with_keys({"lens.distance": 3.63, "lens.thickness": 10.58})
    rays = replace(problem, source=replace(problem.source, coherent=False))
    for formats in (), "stl":
        report = fr.export(uncorrected(rays), tmp_path, formats, trace=False)
        headline, worst = summary(report, "out").splitlines()[:2]
        assert re.fullmatch(r"Good design, with [2-9] warnings", headline)
        assert re.match(r"  worst +face 2 has a concave radius of 0\.00", worst)


def test_the_advised_grade_works_once_the_advised_key_is_left_out(command):
    status, _, messages, _ = design(command, "large_shift")
    advice = re.search(r'making\.(grade = "\w+"), with making\.shift left out', messages)
    assert status == 3 and advice
    text = (PROBLEMS / "large_shift.toml").read_text()
    Path("advised.toml").write_text(text.replace("shift = 25", advice[1]))
    assert command("design", "advised.toml", "--out", "out", "--no-trace")[0] == 0


def test_faces_that_are_too_rough_are_refused_with_a_roughness_that_works(command):
    status, _, messages, _ = design(command, "rough")
    assert status == 2 and "lens.roughness is 10000 nm" in messages
    advised = float(re.search(r"About ([\d.]+) nm", messages)[1])
    # At normal incidence, each face keeps exp(−(2π σ (n − 1) / λ)²).
    assert np.exp(-2 * (2 * np.pi * advised * 0.45 / 550) ** 2) == pytest.approx(0.9, abs=0.01)


def test_a_loss_to_roughness_is_not_blamed_on_the_coating():
    with pytest.warns(fr.DesignWarning, match=r"because of scatter: .* lens\.roughness"):
        fr.solve(job("rough").with_keys({"lens.roughness": 200}))
