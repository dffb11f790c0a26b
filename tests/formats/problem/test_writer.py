"""The keys for real sources and pictures, and the problem file that an output folder holds."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from output_cases import SPEC, small_design
from PIL import Image

import femreflector as fr
from femreflector.formats.problem.tables import problem_tables

STORED = Path(__file__).parents[1] / "stored"
REAL = """
[source]
profile = "fibre"
numerical_aperture = 0.3
emitter_radius = 0.001
polarization = 20
housing_radius = 0.1
[target]
outline = "rectangle"
width = 4
center = [-9, 3]
profile = "file"
path = "logo.png"
invert = true
seen_from = "source"
[layout]
target_distance = 20
reduced_path_length = 15
first_mirror_distance = 4
[mirrors]
coating = "coating.csv"
[requirements]
efficiency = 0.01
"""


@pytest.fixture
def spec(tmp_path):
    Image.fromarray(np.repeat([[0] * 10 + [155] * 30], 10, 0).astype("u1")).save(
        tmp_path / "logo.png"
    )
    (tmp_path / "coating.csv").write_text("Angle;Rp (%);Rs (%)\n0;90;90\n80;70,5;98\n")
    (tmp_path / "spec.toml").write_text(REAL)
    return tmp_path / "spec.toml"


def test_the_keys_of_a_picture_and_a_coating(spec):
    problem = fr.read_problem(spec)
    assert problem.target.outline.size == (4, 1)
    # The picture's left quarter is the darkest, and on a wall that side lies at +a1.
    assert problem.target.wanted(4).sum(axis=1) == pytest.approx(
        np.array([100, 100, 100, 255]) / 555, abs=1e-6
    )
    assert problem.mirrors.coating == ((0, 0.9, 0.9), (80, 0.98, 0.705))


def test_a_stretched_picture_is_noted(spec):
    spec.write_text(REAL.replace("width = 4", "size = 4"))
    with pytest.warns(fr.DesignWarning, match="stretched 4 times along a2"):
        fr.read_problem(spec)
    spec.write_text(REAL.replace("width = 4", "width = 4\nsize = 4"))
    with pytest.raises(fr.InputError, match=r"line \d+: target.width takes the place"):
        fr.read_problem(spec)


@pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")
def test_the_folders_problem_file_states_the_same_problem(spec, tmp_path):
    for k, problem in enumerate([fr.read_problem(spec), fr.read_problem(STORED / "files.toml")]):
        design = replace(fr.solve(problem.ideal, mesh_size=0.3, mesh=None), problem=problem)
        report = fr.export(design, tmp_path / f"out{k}", trace=False)
        again = fr.read_problem(tmp_path / f"out{k}" / "problem.toml")
        assert problem_tables(again) == problem_tables(problem)
        assert again.target.wanted(10) == pytest.approx(problem.target.wanted(10), abs=1e-6)
        assert again.source_flux == pytest.approx(problem.source_flux)
        assert report["readings"]["target"] == problem.target.profile.reading


def test_a_source_is_written_with_the_documented_keys_alone():
    source = fr.LaserDiode(fwhm=(30, 10), emitter_size=(0.001, 0.1), wavelength=808)
    tables = problem_tables(replace(small_design().problem, source=source))
    page = (Path(__file__).parents[3] / "docs" / "problem-file.md").read_text("utf-8")
    assert [key for key in tables["source"] if f"`{key}`" not in page] == []


def test_the_users_own_problem_file_is_not_overwritten(tmp_path):
    (tmp_path / "problem.toml").write_text(SPEC)
    report = fr.export(small_design(), tmp_path, trace=False)
    assert (tmp_path / "problem.toml").read_text() == SPEC
    assert "problem-as-solved.toml" in report["files"]


def test_a_folder_of_format_1_keeps_its_beam_and_its_files(tmp_path):
    shutil.copytree(STORED / "fwhm", tmp_path, dirs_exist_ok=True)
    design = fr.load(tmp_path)
    # In that format, fwhm = [20, 12] meant a Gaussian on a screen that is half as bright there.
    s = np.array([[np.sin(np.radians(10)), 0, np.cos(np.radians(10))]])
    assert design.problem.source.intensity(s) * s[0, 2] ** 3 == pytest.approx(0.5)
    report = fr.export(design, tmp_path, trace=False)
    assert report["folder"]["removed"] == [] and report["input"]["file"] == "fwhm.toml"
