"""Height maps: how they are read, and what they do to a face."""

from functools import cache

import numpy as np
import pytest

import femreflector as fr
from femreflector.reading.tables.height_map import read_heights
from femreflector.tolerancing.measured import with_maps

POINTS = [[0, 0, 1e-6], [2, 0, np.nan], [0, 1, -3.5e-6]]


@cache
def design():
    return fr.solve(fr.example("uniform_skew"), mesh_size=0.34)


def sampled(height, reach=1.1):
    """Rows of x, y and the height over face 2."""
    local = design().made.frames[1].to_local(design().mirrors[1].points)
    x, y = np.meshgrid(*(np.linspace(-1, 1, 40) * reach * abs(local[:, k]).max() for k in (0, 1)))
    return np.c_[x.ravel(), y.ravel(), height(x, y).ravel()]


def wavy(x, y):
    return 1e-4 * (2 + 0.3 * x + np.sin(2 * x + y))


@pytest.mark.parametrize(
    "text",
    [
        "x (mm),y (mm),z (nm)\n0,0,1\n2,0,NaN\n0,1,-3.5\n",
        "Wavelength 632.8 nm\nheight_um;x_cm;y_cm\n0,001;0;0\n;0,2;0\n-0,0035;0;0,1\n",
        "# x, y in mm; height in nm\n0 0 1\n2 0 No Data\n0 1 -3.5\n",
        "x,y,z\nmm,mm,nm\n0,0,1\n2,0,\n0,1,-3.5\n",
        "0\t0\t1e-6\n2\t0\t3.4e38\n0\t1\t-3.5e-6\n",
    ],
)
def test_a_list_is_read_with_its_units_and_gaps(text, tmp_path):
    (path := tmp_path / "map.csv").write_text(text)
    assert read_heights(path, 1)[0] == pytest.approx(np.array(POINTS), nan_ok=True)


@pytest.mark.parametrize("corner", ["y/x (mm),", ",", "nan,"])
def test_a_grid_is_read(corner, tmp_path):
    text = f"Height in µm\n{corner}0,1,2,3,4\n5,1,2,3,4,5\n4,6,,8,9,\n"
    (path := tmp_path / "map.csv").write_text(text, "utf-8")
    points, stated = read_heights(path, 1)
    assert stated
    assert points[[1, 7]] == pytest.approx(np.array([[1, 5, 2e-3], [2, 4, 8e-3]]))
    assert np.isnan(points[[6, 9], 2]).all()


def test_a_map_with_gaps_raises_the_face_and_turns_its_normals():
    rows, frame, old = sampled(wavy), design().made.frames[1], design().mirrors[1]
    rows[(np.hypot(*rows[:, :2].T) < 0.2) | (np.arange(len(rows)) % 17 == 0), 2] = np.nan
    first, new = with_maps(design(), (None, rows))
    assert first is design().mirrors[0]
    (x, y, z), count = frame.to_local(old.points).T, len(old.points)
    assert frame.to_local(new.points[:count])[:, 2] - z == pytest.approx(wavy(x, y), abs=3e-6)
    before, after = (mesh.normals[:count] @ frame.axes.T for mesh in (old, new))
    slopes = before[:, 0] / before[:, 2] - after[:, 0] / after[:, 2]
    assert slopes == pytest.approx(1e-4 * (0.3 + 2 * np.cos(2 * x + y)), abs=2e-5)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: rows * [0.6, 1, 1], "does not cover"),
        (lambda rows: rows[np.hypot(*rows[:, :2].T) > 0.6 * rows[:, 0].max()], "gaps"),
        (lambda rows: rows * [1e3, 1e3, 1], "unit of x and y"),
        (lambda rows: rows * [1, 1, 1e3], "implausible"),
        (lambda rows: rows * [1, 1, 1e-4], "implausible"),
        (lambda rows: rows[:, 2].reshape(40, 40), "where its heights lie"),
    ],
)
def test_a_bad_map_is_refused(change, cause):
    with pytest.raises(fr.InputError, match=rf"maps\[1\].*{cause}"):
        fr.delivered(design(), maps=(None, change(sampled(wavy))))
