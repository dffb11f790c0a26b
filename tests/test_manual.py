"""The files, commands and code of the README and the manual, read from their pages and run.

They run with less effort than a user's, and draw nothing. Accuracy and pictures have their own
tests; these check that each line works as it is printed.
"""

import json
import re
import shlex
import shutil
from contextlib import redirect_stdout
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from output_cases import skip_drawing

import femreflector as fr
from femreflector import pipeline
from femreflector.cli import commands, main

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
# The API's examples run as doctests, and the benchmarks have a test of their own.
PAGES = sorted(set(DOCS.glob("*.md")) - {DOCS / "api.md", DOCS / "benchmarks.md"})

# A later `trace` or `tolerance` makes up for the trace that `design` skips.
FLAGS = {"design": ["--no-trace"], "tolerance": ["--rays", "500", "--samples", "2"]}


@pytest.fixture(autouse=True)
def quickly_in_a_new_folder(tmp_path, monkeypatch, shared_solids, blank_figures):
    monkeypatch.chdir(tmp_path)
    skip_drawing(monkeypatch)
    solved, design_for = [], pipeline.design_for

    def once(problem, callback=None, start=None):
        """Several pages solve the same example."""
        if callback or start:
            return design_for(problem, callback, start)
        if not any(problem == known for known, _ in solved):
            solved.append((problem, design_for(problem)))
        return next(design for known, design in solved if known == problem)

    for module in (pipeline, commands):
        monkeypatch.setattr(module, "design_for", once)
    # The commands on one folder share what they read, and so its meshes and its wave.
    loaded = cache(lambda folder, content: fr.load(folder))
    monkeypatch.setattr(commands, "load", lambda at: loaded(at, (at / "design.npz").read_bytes()))


def run(line):
    line, _, file = line.partition(" > ")
    program, command, *rest = shlex.split(line, comments=True)
    words = [command, *FLAGS.get(command, ()), *rest]
    printed = Path(file.split()[0] if file else "printed.txt")
    with printed.open("w", encoding="utf-8") as stream, redirect_stdout(stream):
        assert (program, main(words)) == ("femreflector", 0), line
    if command in ("design", "export", "trace", "tolerance"):
        verdict, *others = lines = printed.read_text("utf-8").splitlines()
        labels = [label for line in others if (label := line[:12].strip())]
        on_top = ["worst", "next"] if "warning" in verdict else ["next"]
        assert verdict.startswith("Good design") and labels[: len(on_top)] == on_top
        assert len(lines) <= 24 and max(map(len, lines)) <= 80, "the summary passes one screen"


def follow(*pages):
    """In one folder and one Python session. A TOML block that names a file is added to it."""
    names = {"fr": fr}
    for page in pages:
        blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        for language, text in blocks:
            if language == "python":
                exec(compile(text, page.name, "exec"), names)
            elif language == "sh" and "pip install" not in text.split("#")[0]:
                for line in text.splitlines():
                    run(line)
            elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", text)):
                with open(named[1], "a", encoding="utf-8") as file:
                    file.write(text)
    return names


def report(folder):
    return json.loads(Path(folder, "report.json").read_text("utf-8"))


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_no_command_stands_where_it_would_not_run(page):
    others = re.sub(r"^```sh\n.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)
    assert not re.search(r"^ *femreflector \w+ .*--", others, re.M)


def test_the_readme_and_the_pages_that_go_on_from_it(occ):
    x, y = np.mgrid[-30:30:40j, -30:30:40j].reshape(2, -1)
    np.savetxt("face2.csv", np.c_[x, y, x * y], delimiter=",", header="x (mm), y (mm), z (nm)")
    follow(ROOT / "README.md", *(page for page in PAGES if page.stem != "waves"))


def test_waves():
    follow(DOCS / "waves.md")


def test_laser(occ):
    follow(DOCS / "tutorials" / "laser.md")
    found = report("out")
    assert found["delivered"]["model"] == "waves"
    assert {"reflector1_part.step", "reflector2.pdf"} <= found["files"].keys()
    assert found["tolerances"]["travel"]
    assert report("focus")["delivered"]["on_target"] > 0.95


@pytest.mark.long
def test_led():
    shutil.copy(DOCS / "tutorials" / "led.ies", ".")
    follow(DOCS / "tutorials" / "led.md")
    plain, even = (report(folder)["delivered"] for folder in ("out", "even"))
    assert plain["uniformity"] < 0.85 <= even["uniformity"]
    assert even["on_target"] > 0.8
    assert "design.ies" in report("even")["files"] and "reflector2.vtu" in report("beam")["files"]


def test_convergence():
    study = follow(DOCS / "tutorials" / "convergence.md")["study"]
    assert (study.reference, study.warnings) == ("given", ())
    assert all(study.fitted_order(degree) > degree + 0.7 for degree in (1, 2, 3))
    assert Path("solution.vtu").exists()
