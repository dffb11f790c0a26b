"""Edits in an output folder, runs that share one, and faults of the program itself."""

import re
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest
from output_cases import SPEC, report_of, small_design
from PIL import Image

import femreflector as fr
from femreflector.cli import main
from femreflector.formats.folder import digest, locked
from femreflector.formats.problem.reader import read_source
from femreflector.formats.problem.writer import write_problem

pytestmark = pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")

STORED = Path(__file__).parents[1] / "formats" / "stored"


@pytest.fixture(autouse=True)
def in_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def design(spec):
    return main(["design", str(spec), "--out", "out", "--no-trace"])


def picture_job(levels):
    Image.fromarray(np.array(levels, np.uint8)).save("logo.png")
    keys = 'radius = 2\nprofile = "file"\npath = "logo.png"'
    Path("spec.toml").write_text(SPEC.replace("radius = 2", keys))
    return "spec.toml"


@pytest.mark.parametrize("edited", ["out/problem.toml", "out/copy.toml"])
def test_a_picture_stays_for_as_long_as_a_file_of_the_users_names_it(edited):
    assert design(picture_job([[200, 255], [255, 220]])) == 0
    text = Path("out/problem.toml").read_text()
    Path(edited).write_text(text.replace("target_distance = 20", "target_distance = 25"))
    for spec in edited, edited, picture_job([[255, 200], [200, 200]]):
        assert design(spec) == 0
        kept = fr.read_problem(edited).target.profile.values
        assert 255 * kept == pytest.approx(np.array([[200, 255], [255, 220]]), abs=0.01)
    (own,) = (name for name in report_of(Path("out"))["files"] if name.endswith(".toml"))
    assert fr.read_problem(Path("out", own)).target.profile.values[0, 0] == 1


def test_an_edited_pixel_size_scales_a_stored_frame():
    """The frame holds a Gaussian of 4 mm, at 0.15 mm a pixel."""
    shutil.copy(STORED / "frame.npz", "design.npz")
    write_problem(fr.load("design.npz").problem, Path("problem.toml"))
    assert fr.read_problem("problem.toml").source.widths == pytest.approx([4, 4], rel=0.02)
    text = re.sub(r"pixel_size = .*", "pixel_size = [0.3, 0.15]", Path("problem.toml").read_text())
    Path("problem.toml").write_text(text)
    assert fr.read_problem("problem.toml").source.widths == pytest.approx([8, 4], rel=0.02)


def test_a_key_that_cannot_act_on_a_stored_frame_gets_a_note():
    shutil.copy(STORED / "frame.npz", "design.npz")
    write_problem(fr.load("design.npz").problem, Path("problem.toml"))
    text = Path("problem.toml").read_text().replace("[source]", "[source]\nbackground = 5")
    Path("problem.toml").write_text(text)
    with pytest.warns(fr.DesignWarning, match=r"source\.background has no effect"):
        fr.read_problem("problem.toml")


DIODE = fr.LaserDiode(fwhm=(30, 10), wavelength=808, emitter_size=(0.001, 0.1), polarization=90)


@pytest.mark.parametrize(
    ("lines", "changed"),
    [
        ("fwhm = [28, 9]", {"fwhm": (28, 9)}),
        ('profile = "diode"\ndivergence = 40', {"fwhm": None, "divergence": (40, 40)}),
        ("emitter_radius = 0.01", {"emitter_size": None, "emitter_radius": 0.01}),
        ("spectrum = [800, 820]", {"wavelength": None, "spectrum": (800, 820)}),
    ],
)
def test_another_source_changes_only_what_its_file_states(lines, changed):
    layout = fr.Layout(target_distance=50)
    problem = fr.Problem(DIODE, fr.Target(fr.Disc(5)), layout)
    Path("other.toml").write_text(f"[source]\n{lines}\n")
    found = read_source("other.toml", problem)
    keys = "fwhm", "divergence", "wavelength", "spectrum", "emitter_size", "emitter_radius"
    for key in *keys, "polarization", "half_angle":
        assert getattr(found, key) == changed.get(key, getattr(DIODE, key))


def test_another_source_keeps_a_stored_frame():
    problem = fr.load(STORED / "frame.npz").problem
    Path("other.toml").write_text("[source]\npixel_size = 0.075\n")
    assert read_source("other.toml", problem).widths == pytest.approx([2, 2], rel=0.02)


def test_a_second_run_waits_for_the_folder():
    moved = small_design().moved(target_distance=30)
    second = threading.Thread(target=fr.export, args=(moved, "out"), kwargs={"trace": False})
    with locked(Path("out")):
        second.start()
        fr.export(small_design(), "out", "stl", trace=False)
        second.join(2)
        assert second.is_alive()
        assert fr.load("out").problem.layout.target_distance == 20
    second.join()
    assert fr.load("out").problem.layout.target_distance == 30
    found = {path.name: digest(path) for path in Path("out").iterdir()}
    del found["report.json"]
    assert found == report_of(Path("out"))["files"]


def test_an_unexpected_error_ends_with_one_line_and_a_file(monkeypatch, capsys, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("femreflector.cli.commands.design_for", lambda problem: 1 / 0)
    Path("spec.toml").write_text(SPEC)
    assert design("spec.toml") == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith("error: ") and "Traceback" not in message
    details = Path(message.rpartition(" traceback in ")[2]).read_text("utf-8")
    assert "design spec.toml" in details and "Traceback" in details and "1 / 0" in details
    assert not Path("out").exists()
