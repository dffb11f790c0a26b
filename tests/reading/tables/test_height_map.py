"""Height maps as people edit them. tests/tolerancing/test_measured.py has the usual forms."""

import numpy as np
import pytest

from femreflector.errors import DesignWarning, InputError
from femreflector.reading.tables.height_map import read_heights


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
        assert read_heights(path, 1)[0].tolist() == [[2, 0, 2], [0, 1, 3]]


def test_remarks_and_wide_digits_are_read(tmp_path):
    text = "x,y,z (um),Remarks\n０,0,1,checked\n2,0,,dust\n0,1,3\n"
    (path := tmp_path / "map.csv").write_text(text)
    expected = np.array([[0, 0, 1e-3], [2, 0, np.nan], [0, 1, 3e-3]])
    assert read_heights(path, 1)[0] == pytest.approx(expected, nan_ok=True)
