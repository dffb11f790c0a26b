from pathlib import Path

import numpy as np
import pytest

import femreflector as fr

pytestmark = pytest.mark.filterwarnings(
    "error::femreflector.errors.DesignWarning", "ignore:.*was read as a list"
)

XS, YS = np.array([-3, -1, 1, 3]), np.array([-1, 0, 1])
X, Y = (axis.ravel() for axis in np.meshgrid(XS, YS))
RADII = np.arange(0, 6.1, 0.5)


def tilted(x, y):
    return 10 + x + 6 * y  # the largest is 19


def table(names, *columns):
    return "\n".join([names, *(",".join(map(str, row)) for row in np.c_[columns])])


def grid(corner, down, across, values):
    return table(",".join(map(str, [corner, *across])), down, values)


@pytest.fixture
def read(tmp_path):
    def saved(text, **keys):
        (tmp_path / "a.csv").write_text(text, "utf-8")
        return fr.read_pixels(tmp_path / "a.csv", **keys)

    return saved


@pytest.mark.parametrize(
    "text",
    [
        grid("y\\x", YS, XS, tilted(XS, YS[:, None])),
        grid("", YS[::-1], XS[::-1], tilted(XS[::-1], YS[::-1, None])),
        grid("x (um)\\y (mm)", 1000 * XS, YS, tilted(XS[:, None], YS)),
        grid("y", YS, [f"x={x}" for x in XS], tilted(XS, YS[:, None])),
        grid("# y\\x", YS, XS, tilted(XS, YS[:, None])),
        grid("dB", YS, XS, 10 * np.log10(tilted(XS, YS[:, None]))),
        table("X (mm),Y (mm),Z (mm),Lux,CCT", X, Y, 0 * X + 50, tilted(X, Y), 3000 + X),
        table("E,y,x,error", tilted(X, Y), Y, X, X * X),
        table("", X, Y, 0 * X + 50, tilted(X, Y)),
        table("row,column,value", 1 - Y, X, tilted(X, Y)),
        table("x,y,E", *np.tile([X, Y, tilted(X, Y)], 2)),
    ],
    ids=range(11),
)
def test_x_runs_along_a1_and_y_along_a2(read, text):
    pixels = read(text)
    assert fr.Target(fr.Rectangle((8, 3)), pixels).level(X + 1j * Y) == pytest.approx(
        tilted(X, Y) / 19
    )
    assert pixels.aspect == pytest.approx(8 / 3)


@pytest.mark.parametrize("seen_from", ["beam", "source"])
@pytest.mark.parametrize(("name", "size"), [("r", 1), ("Radius (mm)", 10), ("r [µm]", 1e4)])
def test_a_radial_profile_lies_round_the_centre(read, name, size, seen_from):
    box, y = (-2 - 3j, 6 + 1j), np.array([0, 5.9, -3j, 3 - 2j, -1.5 + 0.5j, 5.9 - 2.9j])
    text = table(f"{name},irradiance", size * RADII, np.exp(-2 * (RADII / 6) ** 2))
    pixels = read(text, box=box, units="cm", seen_from=seen_from)
    gaussian = np.exp(-2 * abs(y / 6) ** 2) * (abs(y) < 6)
    assert (pixels.within(box, y), pixels.aspect) == (pytest.approx(gaussian, abs=3e-3), 2)


def test_radii_that_do_not_fit_the_outline_get_a_note(read):
    text = table("r,E", RADII, 50 - RADII**2)
    assert read(text).within((-6 - 6j, 6 + 6j), np.array([3j])) == pytest.approx(41 / 50, abs=3e-3)
    with pytest.warns(fr.DesignWarning, match="end at 6 and the outline at 10"):
        read(text, box=(-10 - 10j, 10 + 10j))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("", RADII, 9 - RADII), "round pattern or run across stripes"),
        (table("x (mm),irradiance", RADII, 9 - RADII), "round pattern or run across stripes"),
        (table("angle,intensity", RADII, 9 - RADII), "names an angle"),
        (table("x,y,red,green", X, Y, X * X, Y * Y), "column 'red' or column 'green'"),
        (table("x,y,z (mm)", X, Y, 0 * X + 50), "no column holds the light"),
        (grid("r\\phi", [0, 1], [0, 90, 180], np.ones((2, 3))), "polar grid"),
    ],
    ids=range(6),
)
def test_what_has_no_single_reading_is_refused(read, text, message):
    with pytest.raises(fr.InputError, match=message):
        read(text)


def test_a_profiler_ends_each_row_with_a_semicolon():
    path = Path(__file__).with_name("frame_row_ends.csv")
    counts = np.loadtxt(path, delimiter=",", comments=";")
    assert counts.shape == (16, 16)
    assert fr.read_pixels(path).values == pytest.approx(counts / counts.max())
