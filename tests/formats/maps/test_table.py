"""Height maps in text tables: their labels, units, gaps and pitch."""

import numpy as np
import pytest
from saved_tables import each_way, saved

from femreflector.errors import DesignWarning, InputError
from femreflector.formats.maps.reader import read_heights

POINTS = np.array([[0, 0, 1e-6], [2, 0, np.nan], [0, 1, -3.5e-6]])  # in millimetres
GRID = "1.5,2,3,4,5\n6,NaN,8,9,7\n3,1,2,2,1\n"


def read(text, folder, unit=1, **placement):
    path = folder / "map.csv"
    path.write_text(text, "utf-8")
    return read_heights(path, unit, **placement)


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 1"])
def test_a_damaged_heading_is_no_title(cell, tmp_path):
    text = f"y/x,0,{cell},2,3,4\n5,1,2,3,4,5\n4,2,3,4,5,6\n3,3,4,5,6,7\n"
    (path := tmp_path / "map.csv").write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"line 1: found '{cell}'"):
        read_heights(path, 1)


@pytest.mark.parametrize("row", ["#DIV/0!,0,1", "0,0,about 1"])
def test_a_damaged_first_point_is_not_dropped_unsaid(row, tmp_path):
    (path := tmp_path / "map.csv").write_text(f"x,y,z\n{row}\n2,0,2\n0,1,3\n")
    with pytest.warns(DesignWarning, match="line 2 was taken as a title"):
        assert read_heights(path, 1).rows.tolist() == [[2, 0, 2], [0, 1, 3]]


def test_remarks_and_wide_digits_are_read(tmp_path):
    text = "x,y,z (um),Remarks\n０,0,1,checked\n2,0,,dust\n0,1,3\n"
    (path := tmp_path / "map.csv").write_text(text)
    expected = np.array([[0, 0, 1e-3], [2, 0, np.nan], [0, 1, 3e-3]])
    assert read_heights(path, 1).rows == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "x (mm),y (mm),z (nm)\n0,0,1\n2,0,NaN\n0,1,-3.5\n",
        "Wavelength 632.8 nm\nheight_um;x_cm;y_cm\n0,001;0;0\n;0,2;0\n-0,0035;0;0,1\n",
        "# x, y in mm; height in nm\n0 0 1\n2 0 No Data\n0 1 -3.5\n",
        "x,y,z\nmm,mm,nm\n0,0,1\n2,0,\n0,1,-3.5\n",
        "0\t0\t1e-6\n2\t0\t3.4e38\n0\t1\t-3.5e-6\n",
        "λ = 0.5 µm\nX [m],Y [m],Z [λ]\n0,0,0.002\n0.002,0,NaN\n0,0.001,-0.007\n",
        "x,y,z (waves at 500 nm)\n0,0,0.002\n2,0,NaN\n0,1,-0.007\n",
        "Wavelength,1000,nm\nWaves per fringe,0.5\nx,y,z/fringes\n0,0,.002\n2,0,\n0,1,-.007\n",
        "Point,X (mm),Y (mm),Dev (nm),Tol\n1,0,0,1,9\n2,2,0,NaN,9\n3,0,1,-3.5,9\n",
        ",x,y,z (nm)\n,0,0,1\n,2,0,NaN\n,0,1,-3.5\n",
    ],
)
def test_a_list_is_read_with_its_units_and_gaps(text, tmp_path):
    assert read(text, tmp_path).rows == pytest.approx(POINTS, nan_ok=True)


@pytest.mark.parametrize(
    "title", ["Stage: M. axis", "Measured in nm steps", "Height map of M", "M"]
)
@pytest.mark.parametrize("labels", ["", "x y z\n"])
def test_a_title_gives_no_unit(title, labels, tmp_path):
    points = read(f"{title}\n{labels}0 0 1\n2 0 2\n0 1 3\n", tmp_path, unit=25.4)
    assert points.rows.tolist() == [[0, 0, 1], [2, 0, 2], [0, 1, 3]]
    assert not points.states_unit


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("x (mm),y (mm),z (furlong)", "unit 'furlong'"),
        ("x,y,z_counts", "unit 'counts'"),
        ("x,y,z\nmm,mm,rad", "unit 'rad'"),
        ("Height unit: steps", "unit 'steps'"),
        ("x (deg),y (deg),z (nm)", "unit 'deg'"),
        ("x,y,z (waves)", "no wavelength"),
        ("x (px),y (px),z (nm)", "--map-pitch"),
    ],
)
def test_a_unit_that_cannot_be_used_is_refused(header, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(f"{header}\n0,0,1\n2,0,2\n0,1,3\n", tmp_path)


def test_a_fringe_of_unknown_height_gets_a_warning(tmp_path):
    with pytest.warns(DesignWarning, match="one wave of height"):
        points = read("Wavelength: 500 nm\nx,y,z (fringes)\n0,0,1\n2,0,2\n", tmp_path)
    assert points.rows[0, 2] == pytest.approx(5e-4)


@pytest.mark.parametrize("corner", ["y/x (mm),", ",", "nan,", "0,", ""])
def test_a_grid_with_axes_is_read(corner, tmp_path):
    text = f"Height in µm\n{corner}0,1,2,3,4\n5,1,2,3,4,5\n4,6,,8,9,\n3,1,1,1,1,1\n"
    points = read(text, tmp_path)
    assert points.states_unit
    assert points.rows[[1, 7]] == pytest.approx(np.array([[1, 5, 2e-3], [2, 4, 8e-3]]))
    assert np.isnan(points.rows[[6, 9], 2]).all()


@each_way
@pytest.mark.parametrize(
    "text",
    [
        f"Pixel size (µm),500.0\nUnit,µm\n{GRID}",
        "x (mm),y (mm),z (µm)\n-1.0,0.5,1.5\n1.0,-0.5,1\n",
    ],
)
def test_a_map_reads_the_same_however_it_was_saved(text, way, tmp_path):
    rows = read_heights(saved(text, way, tmp_path), 1).rows
    assert rows[[0, -1]] == pytest.approx(np.array([[-1, 0.5, 1.5e-3], [1, -0.5, 1e-3]]))


@pytest.mark.parametrize(
    "header",
    [
        "# Canal: face\n# Largeur: 2.5 mm\n# Hauteur: 1500 µm\n# Unités: µm",
        "X spacing = 0.5 mm\nY spacing = 0.05 cm\nZ unit = micron",
        '"XY-Justierung","500,000","um"\n"Horizont.","5"\n"Vertikal","3"\n"Einheit","um"\n"Höhe"',
    ],
)
def test_a_header_gives_a_bare_grid_its_pitch(header, tmp_path):
    rows = read(f"{header}\n{GRID}", tmp_path, center=(1, 2)).rows
    assert rows[[0, -1]] == pytest.approx(np.array([[0, 2.5, 1.5e-3], [2, 1.5, 1e-3]]))


def test_empty_margins_count_where_the_header_states_the_size(tmp_path):
    text = "Pitch,1\nHorizontal,7\nVertical,4\n,,,,,,\n,,1,,,,\n1,2,3,4,5,,\n,,7,,,,\n"
    rows = read(text, tmp_path).rows
    assert rows[rows[:, 2] == 7].tolist() == [[-1, -1.5, 7]]


def test_the_edges_of_a_tilted_grid_are_not_its_axes(tmp_path):
    text = "1,2,3,4,5\n2,3,4,5,6\n3,4,5,6,7\n"
    with pytest.raises(InputError, match="--map-pitch"):
        read(text, tmp_path)
    assert read(text, tmp_path, pitch=2).rows[0].tolist() == [-4, 2, 1]


def test_a_table_of_several_blocks_names_the_line_of_a_fault(tmp_path):
    lines = [f"{k % 300},{k // 300},0.{k:020d}" for k in range(45_000)]
    assert read("\n".join(lines), tmp_path).rows[-1, :2].tolist() == [299, 149]
    lines[44_000] = "1,2,oops"
    with pytest.raises(InputError, match="line 44001: found 'oops'"):
        read("\n".join(lines), tmp_path)


def test_a_grid_with_axes_in_pixels_lies_where_its_axes_say(tmp_path):
    text = "Pixel size (mm),0.5\nx, y in px; height in mm\ny/x,0,2,4,6\n2,5,6,7,8\n0,1,2,3,4\n"
    rows = read(text, tmp_path).rows
    measured = rows[np.isfinite(rows[:, 2])]
    assert measured[[0, -1]].tolist() == [[-1.5, 0.5, 1], [1.5, -0.5, 8]]
