import errno
import math
from dataclasses import replace

import numpy as np
import pytest
from output_cases import contents, report_of, skip_drawing, small_design, unconverged_design

import femreflector as fr
from femreflector.fem.field import Field
from femreflector.findings import Finding, Kind
from femreflector.formats.meshes import writer as meshes
from femreflector.report import output
from femreflector.report.options import OutputOptions
from femreflector.report.record import Export

CORE = {"reflector1.vtu", "reflector2.vtu", "design.npz", "report.json", "problem.toml"}


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    skip_drawing(monkeypatch)


@pytest.fixture(scope="module")
def other():
    return small_design().moved(first_mirror_distance=5)


def test_the_folder_holds_what_the_report_says(tmp_path):
    report = fr.export(small_design(), tmp_path, "STL, .msh", trace=False)
    meshed = {f"reflector{k}.{suffix}" for k in (1, 2) for suffix in ("stl", "msh")}
    assert contents(tmp_path).keys() == CORE | meshed == {*report["files"], "report.json"}
    assert report == report_of(tmp_path)
    assert (report["status"], report["warnings"]) == ("good", [])
    assert report["mirrors"][0]["origin"] == pytest.approx([0, 0, 4])
    assert np.linalg.det(report["mirrors"][1]["axes"]) == pytest.approx(1)
    assert np.array_equal(fr.load(tmp_path).coefficients, small_design().coefficients)


def test_efficiency_and_real_units(tmp_path):
    request = OutputOptions(trace=True, rays=200_000, reflectance=0.9)
    report = output.write(small_design(), tmp_path, request)
    assert report["source"] == pytest.approx({"share": 0.25, "flux": 2, "unit": "lm"})
    assert report["efficiency"]["of_source"] == pytest.approx(0.25 * 0.81, rel=2e-3)
    assert report["efficiency"]["flux"] == pytest.approx(2 * 0.81, rel=2e-3)
    middle = np.array(report["patterns"]["trace"]["traced"])[20:30, 20:30]
    assert middle.mean() == pytest.approx(2 / (math.pi * 0.002**2), rel=0.01)
    assert report["trace"]["unit"] == "lx"


def test_the_same_design_is_added_to(tmp_path):
    first = output.write(
        small_design(), tmp_path, OutputOptions(trace=True, rays=1000, reflectance=0.5)
    )
    fr.export(small_design(), tmp_path, ["stl"], trace=False)
    report = fr.export(fr.load(tmp_path), tmp_path, ["ply"], trace=False)
    assert list(report["exports"]) == ["vtu", "stl", "ply"]
    assert (report["trace"], report["efficiency"]) == (first["trace"], first["efficiency"])
    assert contents(tmp_path).keys() == {*report["files"], "report.json"} > {"overview.png"}


def test_another_design_takes_away_our_files_and_no_others(tmp_path, other):
    output.write(
        small_design(), tmp_path, OutputOptions(formats=("stl", "ply"), trace=True, rays=1000)
    )
    mine = {"notes.txt": b"mine", "reflector2.ply": b"edited", "reflector1.step": b"from elsewhere"}
    for name, data in mine.items():
        (tmp_path / name).write_bytes(data)
    with pytest.warns(fr.DesignWarning, match=r"reflector1\.step, reflector2\.ply: changed, or"):
        report = fr.export(other, tmp_path, trace=False)
    assert contents(tmp_path).keys() == CORE | mine.keys()
    assert contents(tmp_path).items() >= mine.items()
    assert "trace" not in report
    assert list(report["exports"]) == ["vtu"]


def test_the_report_of_another_program_is_not_overwritten(tmp_path):
    (tmp_path / "report.json").write_text('{"tests": 12}')
    with pytest.raises(fr.InputError, match=r"report\.json: this file is not part of a design"):
        fr.export(small_design(), tmp_path, trace=False)
    assert contents(tmp_path) == {"report.json": b'{"tests": 12}'}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), fr.InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_earlier_result(tmp_path, monkeypatch, other, fault, raised):
    fr.export(small_design(), tmp_path, ["stl"], trace=False)
    before, write_mesh = contents(tmp_path), meshes.write_mesh

    def failing(mirror, stem, name):
        write_mesh(mirror, stem, name)
        raise fault

    monkeypatch.setattr(meshes, "write_mesh", failing)
    for folder in (tmp_path, tmp_path / "new"):
        with pytest.raises(raised):
            fr.export(other, folder, trace=False)
    assert contents(tmp_path) == before


def test_an_obstructed_design_is_unfit(tmp_path):
    design = fr.solve(fr.example("blocked"), degree=2, mesh_size=0.25)
    with pytest.warns(fr.DesignWarning) as caught:
        report = fr.export(design, tmp_path, trace=False)
    assert report["status"] == "unfit"
    assert "mirror 2 blocks" in str(caught[0].message)


def test_an_unconverged_design_stays_unfit_when_stored(tmp_path):
    for design in (unconverged_design, lambda: fr.load(tmp_path)):
        with pytest.warns(fr.DesignWarning, match="stopped early"):
            assert fr.export(design(), tmp_path, trace=False)["status"] == "unfit"


@pytest.mark.filterwarnings("ignore::femreflector.errors.DesignWarning")
def test_what_a_diverged_solve_leaves_is_still_written(tmp_path):
    field = small_design().map_field
    ruined = Field(field.mesh, field.degree, field.values * np.nan)
    report = fr.export(replace(unconverged_design(), map_field=ruined), tmp_path)
    assert report["status"] == "unfit"
    assert contents(tmp_path).keys() == {"design.npz", "report.json", "problem.toml"}


def test_pictures_that_cannot_be_drawn_do_not_leave_the_old_ones(tmp_path, monkeypatch, other):
    request = OutputOptions(trace=True, rays=1000)
    output.write(other, tmp_path, request)
    monkeypatch.setattr("femreflector.report.builder.write_pictures", lambda *_: 1 / 0)
    report = output.write(unconverged_design(), tmp_path, request)
    assert contents(tmp_path).keys() == CORE
    assert any("drawing failed" in message for message in report["warnings"])


def test_a_smooth_export_is_judged_until_it_is_replaced(tmp_path, monkeypatch):
    def write(design, folder, formats, options):
        (folder / "reflector1.xyz").write_text("")
        findings = (Finding(Kind.EXPORT, "too thick", fatal=True),) * (options.thickness > 5)
        solids = [{"thickness": options.thickness}] * 2
        return {"xyz": Export(["reflector1.xyz"], {}, findings)}, solids, []

    monkeypatch.setattr("femreflector.report.smooth_exports.write_smooth", write)
    for formats, thickness in (("xyz", 9), ("stl", None)):
        with pytest.warns(fr.DesignWarning, match="too thick"):
            report = fr.export(small_design(), tmp_path, formats, trace=False, thickness=thickness)
        assert report["mirrors"][1]["thickness"] == 9
    assert fr.export(small_design(), tmp_path, "xyz", trace=False, thickness=1)["status"] == "good"


def test_light_through_the_housing_is_unfit(tmp_path):
    # Mirror 1 is 4 from the source on the axis, so its light starts inside a sphere of radius 5.
    with pytest.warns(fr.DesignWarning, match="keep-out"):
        assert fr.export(small_design(), tmp_path, trace=False, keep_out=5)["status"] == "unfit"
    assert fr.export(small_design(), tmp_path, trace=False, keep_out=0.5)["status"] == "good"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"formats": ["stepp"]}, "did you mean 'step'"),
        ({"reflectance": 95}, "reflectance is 95"),
        ({"thickness": 2}, "no effect on meshes"),
        ({"emitter": 0.1}, "Emitter"),
        ({"wavelength": 650, "trace": False}, "for the trace"),
    ],
)
def test_bad_settings_write_nothing(tmp_path, settings, message):
    with pytest.raises(fr.InputError, match=message):
        fr.export(small_design(), tmp_path / "out", **settings)
    assert not contents(tmp_path)
