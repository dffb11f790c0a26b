"""Instruments' maps. Each file holds the heights of twin.csv, which NumPy reads for comparison."""

from pathlib import Path

import numpy as np
import pytest

import femreflector as fr
from femreflector.cli.arguments import parse
from femreflector.formats.maps.reader import read_heights
from femreflector.report.wording import map_line
from femreflector.tolerancing.measured import GridPlacement, with_maps

FILES = Path(__file__).parent / "files"
TWIN = np.loadtxt(FILES / "twin.csv", delimiter=",", skiprows=1) * [1, 1, 1e-6]  # in millimetres


def heights_at_twins_points(rows):
    distances = np.linalg.norm(rows[:, None, :2] - TWIN[:, :2], axis=-1)
    assert distances.min(axis=0).max() < 1e-4
    return rows[distances.argmin(axis=0), 2]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "name",
    [
        "twin.csv", "waves.csv", "inches.csv", "title.csv", "junk_outside.csv", "keyence.csv",
        "gwyddion.txt", "iso.sdf", "codev.int", "zygo.asc", "zygo.xyz", "zygo.dat",
    ],
)  # fmt: skip
def test_each_file_holds_the_same_heights(name):
    pitch = 0.55 if name == "codev.int" else None
    rows = read_heights(FILES / name, 1, pitch).rows
    assert heights_at_twins_points(rows) == pytest.approx(TWIN[:, 2], abs=1.1e-7)
    if name not in ("gwyddion.txt", "junk_outside.csv"):  # which have more points
        assert np.isfinite(rows[:, 2]).sum() == len(TWIN)


@pytest.mark.parametrize("name", ["zygo.dat", "iso.sdf", "keyence.csv", "waves.csv"])
def test_a_map_is_converted_to_the_problems_units(name):
    rows = 25.4 * read_heights(FILES / name, 25.4).rows
    assert heights_at_twins_points(rows) == pytest.approx(TWIN[:, 2], abs=1.1e-7)


@pytest.mark.parametrize("name", ["codev.int", "zygo_no_pitch.asc"])
def test_a_missing_pitch_is_asked_for(name):
    with pytest.raises(fr.InputError, match=f"{name}.*--map-pitch"):
        read_heights(FILES / name, 1)


def test_a_zygo_phase_is_scaled_as_its_header_says():
    rows = read_heights(FILES / "zygo_no_pitch.asc", 1, pitch=0.5, center=(1, 0)).rows
    # The seventh of 21 columns, in the first of 19 rows; and half of 550 nm over 4,096 steps.
    assert rows[6] == pytest.approx([1 - 4 * 0.5, 9 * 0.5, 3953 * 0.5 * 550e-6 / 4096])


def test_a_files_own_pitch_stands():
    with pytest.warns(fr.DesignWarning, match="pitch of 0.55"):
        assert read_heights(FILES / "zygo.xyz", 1, pitch=2).rows[0, 0] == pytest.approx(-4.4)


@pytest.mark.parametrize("name", ["zygo.dat", "zygo.asc", "iso.sdf", "codev.int"])
@pytest.mark.parametrize("share", [0.02, 0.25, 0.9])
def test_a_file_that_is_cut_off_is_refused(name, share, tmp_path):
    data = (FILES / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(share * len(data))])
    with pytest.raises(fr.InputError, match=name):
        read_heights(tmp_path / name, 1, pitch=0.55)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("face.datx", b"\x89HDF\r\n\x1a\n", r"Zygo Mx format \(.datx\).*export"),
        ("face.int", b"title\nGRD 2 2 WFR WVL 1 SSZ 1 NDA 0\n1 2 3 4", "wavefront"),
        ("face.int", b"title\nZFR 2 SUR WVL 1 SSZ 1\n1 2", "Zernike"),
        ("face.int", b"title\nGRD 9999 9999 SUR WVL 1 SSZ 1\n1 2", "limit"),
    ],
)
def test_other_files_are_refused_by_name(name, data, cause, tmp_path):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(fr.InputError, match=cause):
        read_heights(tmp_path / name, 1)


def test_junk_beyond_the_face_changes_nothing():
    design = fr.solve(fr.read_problem(FILES / "design.toml"), mesh_size=0.3)
    clean, [figures] = with_maps(design, (None, FILES / "twin.csv"), GridPlacement())
    junk, _ = with_maps(design, (None, FILES / "junk_outside.csv"), GridPlacement())
    assert np.array_equal(junk[1].points, clean[1].points)
    assert map_line(figures._asdict(), "mm").startswith(
        "241 points over 8.8 × 8.8 mm, 228.5 nm RMS"
    )


def test_the_flags_take_a_negative_center():
    flags = parse(["trace", "out", "--map2", "a.int", "--map-pitch", "2", "--map-center", "-1,.5"])
    assert (flags.map_pitch, flags.map_center) == (2, (-1, 0.5))
