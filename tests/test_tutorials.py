"""Each tutorial's files, commands and code, read from its page and run with less effort."""

import json
import re
import shlex
import shutil
from pathlib import Path

import pytest
from output_cases import skip_drawing

from femreflector.cli import main

FOLDER = Path(__file__).parent.parent / "docs" / "tutorials"


def follow(name):
    """A TOML block is added to the file that its first line names."""
    names = {}
    page = (FOLDER / f"{name}.md").read_text("utf-8")
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page, re.M | re.S):
        if language == "toml":
            with open(text.split()[1], "a", encoding="utf-8") as file:
                file.write(text)
        elif language == "python":
            exec(text, names)
        else:
            for line in text.splitlines():
                program, *arguments = shlex.split(line, comments=True)
                if arguments[0] == "design":  # the check of the point's design has tests of its own
                    arguments += ["--rays", "200000"]
                assert (program, main(arguments)) == ("femreflector", 0)
    return names


def report(folder):
    return json.loads(Path(folder, "report.json").read_text("utf-8"))


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)


def test_laser(monkeypatch):
    pytest.importorskip("OCP")
    monkeypatch.setattr("femreflector.correction.matching.ROUNDS", (6, 6))  # to save time
    follow("laser")
    found = report("out")
    assert found["delivered"]["model"] == "waves"
    assert {"reflector1.step", "reflector2.pdf"} <= found["files"].keys()
    assert found["tolerances"]["travel"]


def test_led(monkeypatch):
    monkeypatch.setattr("femreflector.correction.emitter.PILOT_RAYS", 400_000)  # to save time
    monkeypatch.setattr("femreflector.correction.emitter.ROUNDS", 3)
    shutil.copy(FOLDER / "led.ies", ".")
    follow("led")
    plain, even = (report(folder)["delivered"] for folder in ("out", "even"))
    assert plain["uniformity"] < 0.85 <= even["uniformity"]
    assert even["on_target"] < plain["on_target"]
    assert "face2.vtu" in report("lens")["files"]


def test_convergence():
    study = follow("convergence")["study"]
    assert (study.reference, study.warnings) == ("given", ())
    assert all(study.fitted_order(degree) > degree + 0.7 for degree in (1, 2, 3))
    assert Path("solution.vtu").exists()
