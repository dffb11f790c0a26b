import csv
import io
import logging
import os
import signal
import subprocess
import sys
import time
from importlib.metadata import version

import pytest
from output_cases import SPEC, contents, report_of, skip_drawing, small_design, unconverged_design

import femreflector as fr
from femreflector.cli import commands, console, main
from femreflector.report.summary import next_step


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    skip_drawing(monkeypatch)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "spec.toml").write_text(SPEC)


@pytest.fixture
def run(capsys):
    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


def solving(monkeypatch, action):
    monkeypatch.setattr(commands, "design_for", lambda problem: action())


def test_design_export_and_trace_build_one_report(run, tmp_path):
    out = tmp_path / "out"
    status, text, _ = run("design spec.toml --out out --no-trace --reflectance 0.9")
    assert status == 0
    assert "catches 25.0% of the source" in text
    assert "working distance" in text
    assert len(text.splitlines()) < 11
    assert "trace" not in report_of(out)
    mirror = (out / "reflector1.vtu").stat()

    assert run("trace out --rays 1e5 --bins 20 --wavelength 5000")[0] == 0
    assert run("export out --format stl --format ply")[0] == 0
    assert run("trace out --rays 2e4 --emitter-size 0.1x0.2 --distance 50")[0] == 0
    report = report_of(out)
    assert report["input"]["text"] == SPEC
    assert report["options"] == {"reflectance": 0.9, "wavelength": 5000}
    assert (report["trace"]["rays"], report["trace"]["bins"]) == (100_000, 20)
    assert report["emitter_trace"]["emitter"]["size"] == [0.1, 0.2]
    assert report["emitter_trace"]["distance"] == 50
    assert contents(out).keys() > {"reflector1.stl", "reflector2.ply", "emitter.png"}
    assert (out / "reflector1.vtu").stat().st_mtime_ns == mirror.st_mtime_ns

    status, text, _ = run("design spec.toml --out out --no-trace")
    assert "removed" in text
    meshes = {"reflector1.vtu", "reflector2.vtu"}
    assert contents(out).keys() == meshes | {"design.npz", "problem.toml", "report.json"}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give a command"),
        ("desing spec.toml --out out", "desing"),
        ("design spec.toml", "--out"),
        ("design --out out", "SPEC.toml"),
        ("design spec.toml --example blocked --out out", "not allowed"),
        ("design missing.toml --out out", "missing.toml: there is no such file"),
        ("design bad.toml --out out", "bad.toml: line 10: target.radius"),
        ("design --example diode_rng --out out", "did you mean 'diode_ring'"),
        ("design spec.toml --out out --notrace", "did you mean '--no-trace'"),
        ("design spec.toml --out out --format stl,stepp", "did you mean 'step'"),
        ("design spec.toml --out out --format step", "pip install"),
        ("design spec.toml --out out --rays 0", "rays is 0"),
        ("design spec.toml --out out --wavelength 650nm", "no unit"),
        ("design spec.toml --out out --wavelength 0.65", "nanometres"),
        ("design spec.toml --out out --reflectance nan", "reflectance"),
        ("design spec.toml --out out --emitter-radius -1", "emitter.radius"),
        ("design spec.toml --out out --format zemax --margin -1", "margin"),
        ("design spec.toml --out spec.toml/out", "cannot write"),
        ("study spec.toml --out out --degree 2,4", "spec.toml: degree is 4"),
        ("study spec.toml --out spec.toml", "cannot write"),
        ("clear spec.toml --out new.toml --keep centr", "did you mean 'center'"),
        ("clear spec.toml --out .", "is a folder"),
        ("export out --format stl", "out: is not a folder"),
        ("trace .", "design.npz"),
        ("tolerance . --max-pointing -1", "mrad"),
        ("example nothing", "diode_ring"),
    ],
)
def test_bad_input_is_found_before_any_solving(run, tmp_path, monkeypatch, line, message):
    solving(monkeypatch, pytest.fail)
    monkeypatch.setitem(sys.modules, "OCP.collections", None)  # as without the extra
    (tmp_path / "bad.toml").write_text(SPEC.replace("radius = 2", "radius = -2"))
    before = contents(tmp_path)
    status, text, errors = run(line)
    assert (status, text, errors.count("\n")) == (2, "", 1)
    assert message in errors
    assert contents(tmp_path) == before


def test_an_error_of_the_solver_names_the_file(run, tmp_path, monkeypatch):
    solving(monkeypatch, lambda: fr.Disc(-1))
    status, _, errors = run("design spec.toml --out target")
    assert status == 2
    assert errors.startswith("error: spec.toml: target.radius")
    assert not (tmp_path / "target").exists()


def test_an_unconverged_design_is_written_and_stays_unfit(run, tmp_path, monkeypatch):
    solving(monkeypatch, unconverged_design)
    for line in ("design spec.toml --out out --no-trace", "export out --format stl"):
        status, text, errors = run(line)
        assert status == 3
        assert text.startswith("Unfit design: not converged")
        assert "unfit: the solver stopped early" in errors
    assert report_of(tmp_path / "out")["status"] == "unfit"
    assert (tmp_path / "out" / "reflector2.vtu").exists()


def test_clear_mends_an_obstructed_design(run, tmp_path):
    text = run("example blocked")[1] + "\n[solver]\ndegree = 2\nmesh_size = 0.25\n"
    (tmp_path / "spec.toml").write_text(text)
    status, _, errors = run("design spec.toml --out out --no-trace")
    assert status == 3
    assert "femreflector clear" in errors
    assert run("clear spec.toml --out new/spec.toml --keep branch,reduced_path_length")[0] == 0
    assert fr.read_problem("new/spec.toml").layout.reduced_path_length == 12
    assert run("design new/spec.toml --out out --no-trace")[0] == 0


def test_warnings_from_reading_reach_the_report(run, tmp_path, monkeypatch):
    solving(monkeypatch, small_design)
    (tmp_path / "beam.csv").write_text("1,1,1\n1,-0.001,1\n1,1,1\n")
    profile = 'radius = 2\nprofile = "file"\npath = "beam.csv"'
    (tmp_path / "spec.toml").write_text(SPEC.replace("radius = 2", profile))
    status, _, errors = run("design spec.toml --out out --no-trace")
    (warning,) = report_of(tmp_path / "out")["warnings"]
    assert status == 0
    assert "beam.csv" in warning
    assert errors.count(f"warning: {warning}") == 1


def test_study(run, tmp_path):
    assert run("study spec.toml --out out --degree 1 --levels 2 --rays 0")[0] == 0
    assert contents(tmp_path / "out").keys() == {"study.csv", "study.png"}
    with open("out/study.csv", encoding="utf-8-sig") as file:
        assert [row["degree"] for row in csv.DictReader(file)] == ["1", "1"]


def test_tolerance_takes_milliradians_and_adds_to_the_report(run, tmp_path):
    fr.export(small_design(), "out", trace=False)
    assert run("trace out --rays 1000")[0] == 0
    status, text, _ = run("tolerance out --rays 1000 --samples 2 --max-pointing 2 --tilt 0.5")
    assert status == 0
    assert "pointing 2 mrad" in text and "toleranced at ±500 µrad" in text
    report = report_of(tmp_path / "out")
    found = report["tolerances"]
    assert found["budget"]["pointing"] == 0.002
    assert {s["spread"] for s in found["sensitivities"] if s["motion"] == "tilt"} == {0.0005}
    assert report["trace"]["rays"] == 1000


@pytest.mark.parametrize(
    ("known", "step"),
    [
        ({"failures": ["it is obstructed"]}, "`unfit:`"),
        ({"files": {}}, 'trace "my out"'),
        ({}, 'tolerance "my out"'),
        ({"tolerances": {"passed": 0.0}}, "finer errors"),
        ({"tolerances": {"passed": None}}, "--format part,pdf"),
        ({"tolerances": {"passed": 1.0}, "exports": {"part": {}, "pdf": {}}}, "to the shop"),
    ],
)
def test_the_next_step_is_the_first_that_is_missing(known, step):
    report = {"failures": [], "warnings": [], "files": {"report.html": ""}, "exports": {}}
    assert step in next_step(report | known, "my out")


def test_examples_and_version(run, tmp_path):
    assert "diode_ring" in [line.split()[0] for line in run("example")[1].splitlines()]
    (tmp_path / "spec.toml").write_text(run("example diode_ring")[1])
    assert fr.read_problem("spec.toml") == fr.example("diode_ring")
    assert run("--version")[:2] == (0, f"femreflector {version('femreflector')}\n")
    for name in commands._COMMANDS:
        status, text, _ = run(f"{name} --help")
        assert status == 0
        assert text.isascii()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_write_leaves_only_the_solve(run, tmp_path, monkeypatch, stop):
    solving(monkeypatch, small_design)
    monkeypatch.setattr(
        "femreflector.report.builder.obstruction", lambda _: signal.raise_signal(stop)
    )
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    try:
        status, _, errors = run("design spec.toml --out out")
    finally:
        signal.signal(signal.SIGINT, before)
    assert status == 130
    assert errors.splitlines()[-1].startswith("interrupted; the solved design is kept in out")
    assert [path.name for path in (tmp_path / "out").rglob("*")] == ["unfinished", "design.npz"]
    monkeypatch.setattr("femreflector.report.builder.obstruction", fr.obstruction)
    assert run("export out/unfinished --format stl")[0] == 0
    assert run("design spec.toml --out out --no-trace")[0] == 0
    assert (tmp_path / "out" / "unfinished" / "design.npz").exists()  # it is a result by now


def test_a_lean_run_into_a_closed_pipe(tmp_path):
    script = (
        "import sys; from femreflector.cli import main; status = main(); "
        "assert not {'matplotlib', 'OCP'} & set(sys.modules); sys.exit(status)"
    )
    reading, writing = os.pipe()
    os.close(reading)
    words = [sys.executable, "-c", script, "design", "spec.toml", "--out", "out", "--no-trace"]
    buffered = os.environ | {"PYTHONUNBUFFERED": ""}
    done = subprocess.run(words, stdout=writing, stderr=subprocess.PIPE, text=True, env=buffered)
    os.close(writing)
    assert done.returncode == 0, done.stderr
    assert "Error" not in done.stderr
    assert report_of(tmp_path / "out")["status"] == "good"


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("ascii", "5 urad, 2 x 3 W/m2, beta, e? ?[2J"),
        ("cp1252", "5 µrad, 2 × 3 W/m², beta, é? ?[2J"),
    ],
)
def test_any_console_can_show_the_text(encoding, expected):
    stream = io.TextIOWrapper(io.BytesIO(), encoding)
    console.say("5 µrad, 2 × 3 W/m², β, é光 \x1b[2J", stream)
    assert stream.buffer.getvalue().decode(encoding) == expected


@pytest.mark.parametrize("terminal", [False, True])
def test_progress(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(console, "_QUIET_SECONDS", 0.01)
    with console.progress():
        logging.getLogger("femreflector.part").info("level %d", 3)
        for _ in range(3000):
            if "level 3" in stream.getvalue():
                break
            time.sleep(0.01)
    text = stream.getvalue()
    assert "level 3" in text
    if terminal:
        assert "\n" not in text
        assert text.split("\r")[-2].isspace()  # the line is wiped
    else:
        assert (text.count("\n"), text.count("\r")) == (1, 0)
