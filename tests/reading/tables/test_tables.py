import random

import numpy as np
import pytest

import femreflector as fr
from femreflector.reading.tables.grids import read_grid

pytestmark = pytest.mark.filterwarnings("error::femreflector.errors.DesignWarning")

GRID = [[12, 1250.5, 3.25], [7.5, 980, 2200]]


@pytest.fixture
def read(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "grid.csv").write_bytes(text.encode(encoding))
        return read_grid(tmp_path / "grid.csv").values.tolist()

    return saved


@pytest.mark.parametrize(
    "text",
    [
        "12,1250.5,3.25\n7.5,980,2200",
        "sep=;\n12;1250,5;3,25;\n7,5;980;2200;\n;;;\n",
        "12;1.250,5;3,25\n7,5;980;2.200",
        "12;1 250,5;3,25\n7,5;980;2\u202f200",
        '12,"1,250.5",3.25\n7.5,980,"2,200"',
        '"12","1250,5","3,25"\n"7,5","980","2200"',
        "  12   1250,5  3,25\n\n  7,5  980  2,2E+03\n",
        "Profile, 2024-01-05\nWidth\t3\n\n12\t1250.5\t3.25\n7.5\t980\t2200\nEnd of data",
        "# 1, 2, 3\n12, 1250.5, 3.25 # top\n7.5, 980, 2200",
        ",,,\n,A,B,C\n,12,1250.5,3.25\n,7.5,980,2200",
        "name,a,b,c,remark\nRow 1,12,1250.5,3.25,good\nRow 2,7.5,980,2200,",
        ",0,1,2\n0,12,1250.5,3.25\n1,7.5,980,2200",
        "y\\x [mm];-0,5;0;0,5\n0,25;12;1250,5;3,25\n-0,25;7,5;980;2200",
        "     -1 0 1\n5 12 1250.5 3.25\n6 7.5 980 2200",
        "１２，1250.5,3.25\n7.5,980,2200",
    ],
)
def test_a_grid_however_it_was_saved(read, text):
    assert read(text) == GRID


@pytest.mark.parametrize(
    ("text", "grid", "note"),
    [
        ("0,1,2,3,4,5,6,7\n5,9,2,4,1,0,7,7", [[5, 9, 2, 4, 1, 0, 7, 7]], "line 1 .* coordinates"),
        (
            "1,5\n2,2\n3,7\n4,1\n5,0\n6,9\n7,3\n8,3",
            np.c_[[5, 2, 7, 1, 0, 9, 3, 3]].tolist(),
            "column",
        ),
        ("4 2\n5 9 2 4 1\n1 0 7 7 1", [[5, 9, 2, 4, 1], [1, 0, 7, 7, 1]], "line 1 was skipped"),
        ("5,9,2\n1,0,7\nTotal,9,9", [[5, 9, 2], [1, 0, 7]], "line 3 was skipped"),
        ("x,y,E\n0,0,1\n1,0,2\n0,1,3\n1,1,4", [[3, 4], [1, 2]], "list of x, y"),
        ("y,x,E\n0,0,1\n1,0,2\n0,1,3\n1,1,4", [[2, 4], [1, 3]], "list of x, y"),
    ],
)
def test_a_choice_comes_with_a_note(read, text, grid, note):
    with pytest.warns(fr.DesignWarning, match=note):
        assert read(text) == grid


def test_axes_with_a_number_in_their_corner(read):
    grid = np.random.default_rng(1).integers(0, 99, (4, 5))
    rows = [[0, -2, -1, 0, 1, 2], *np.c_[[3, 1, -1, -3], grid]]
    with pytest.warns(fr.DesignWarning, match="coordinates"):
        assert read("\n".join(",".join(map(str, row)) for row in rows)) == grid.tolist()


def test_a_ramp_is_not_taken_for_coordinates(read):
    x, y = np.meshgrid(np.linspace(0, 1, 12), np.linspace(0, 1, 10))
    for grid in (x + 12 * y, x * y, 1 + x + y + 5 * np.sin(np.pi * x) * np.sin(np.pi * y)):
        assert read("\n".join(",".join(map(str, row)) for row in grid)) == grid.tolist()


def test_a_long_header_costs_no_column(read):
    assert read("Gain,4\n" * 30 + "12,1250.5,3.25\n7.5,980,2200") == GRID


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n7,8", "line 3: this row has 2 values"),
        ("1,2\n4,5,6\n7,8,9", "line 1: this row has 2 values"),
        ("1,2,3\n4,,6\n7,8,9", "line 2: found an empty cell"),
        ("1,2,3\n4,5,\n7,8,9", "line 2: this row has 2 values"),
        ("NaN,2,3\n4,5,6\n7,8,9", "line 1: found 'NaN'"),
        ("1,2,3\n4,5,6\n#DIV/0!,8,9", "line 3: found '#DIV/0!'"),
        ("1,2,3\n4,5,6\n7,8,1e999", "line 3: found '1e999'"),
        (",2,3,9\n4,5,6,1\n7,8,9,1", "line 1: the first cell is not a number"),
        ("y/x,1,oops,3\n1,5,6,1\n2,8,9,1", "line 1: found 'oops'"),
        ("y/x,NaN,2,3\n1,5,6,1\n2,8,9,1", "line 1: found 'NaN'"),
        ("y/x,(2),(1),0\n1,5,6,1\n2,8,9,1", r"line 1: found '\(1\)'"),
        ("1,2\nFrame two\n3,4", "line 2: found 'Frame two'"),
        ("1;2,5\n3;4.5", "line 2: '4.5' has another decimal mark than '2,5'"),
        ("5;987;3\n1;1.250;40", "line 2: .* decimals or thousands"),
        ("x,y,E\n0,0,1\n1,0,2\n0,1,3", "do not fill an even grid"),
        ("nothing here", "no rows of numbers"),
    ],
)
def test_what_is_damaged_or_ambiguous_is_refused_with_its_line(read, text, message):
    with pytest.raises(fr.InputError, match=message):
        read(text)


def test_random_grids_in_random_styles(read):
    generator = random.Random(1)
    for _ in range(300):
        shape = generator.randint(2, 12), generator.randint(2, 12)
        style = generator.choice(["{:.2f}", "{:.4f}", "{:.3e}", "{:.0f}", "{:10.1f}"])
        values = np.random.default_rng(generator.getrandbits(32)).uniform(0, 5000, shape)
        cells = [[style.format(value) for value in row] for row in values]
        grid = [[float(cell) for cell in row] for row in cells]
        if shape[1] > 2 and generator.random() < 0.5:
            corner = generator.choice(["", "y/x"])
            cells = [[str(k), *row] for k, row in enumerate(cells)]
            cells.insert(0, [corner, *(str(k / 2 - 1) for k in range(shape[1]))])
            grid = grid[::-1] if corner else grid  # y rises, and rows with no name are numbered
        delimiter, mark = generator.choice([",.", ";.", ";,", "\t.", "\t,", " .", " ,", "|."])
        lines = [delimiter.join(row).replace(".", mark) for row in cells]
        lines.insert(generator.randrange(len(lines)), "")
        title = generator.choice([[], ["Beam profile, µW; run 7 today"], ["Date: 01.02.2024", ""]])
        text = generator.choice(["\n", "\r\n"]).join(title + lines)
        assert read(text, generator.choice(["utf-8-sig", "utf-16", "cp1252"])) == grid, text


def test_a_damaged_cell_is_never_skipped(read):
    rows = np.random.default_rng(2).integers(1, 99, (4, 5)).astype(str)
    for place in np.ndindex(rows.shape):
        for damage in ("", "nan", "n/a", "1-2", "ca. 5", "#VALUE!"):
            damaged = rows.copy()
            damaged[place] = damage
            with pytest.raises(fr.InputError, match=f"line {place[0] + 1}: "):
                read("\n".join(map(",".join, damaged)))


@pytest.mark.parametrize(("delimiter", "mark"), [",.", ";,", "\t.", " ,"])
def test_the_middle_of_a_long_table_is_read_with_the_same_care(read, delimiter, mark):
    grid = np.random.default_rng(3).integers(0, 4000, (700, 4)) / 4
    lines = [delimiter.join(map(str, row)).replace(".", mark) + delimiter for row in grid]
    assert read("\n".join(["Title", *lines, "End"])) == grid.tolist()
    for damage in (["1", "2", "3"], ["1", "nan", "3", "4"], ["1", "", "3", "4"]):
        lines[349] = delimiter.join(damage)
        with pytest.raises(fr.InputError, match="line 350: "):
            read("\n".join(lines))


def test_thousands_that_only_the_middle_of_a_long_table_has(read):
    with pytest.raises(fr.InputError, match=r"line 351: .* decimals or thousands"):
        read("7;0\n" * 350 + "9;1.250\n" + "7;987\n" * 350)
