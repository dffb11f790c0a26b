"""Height maps: what they do to a face."""

from functools import cache

import numpy as np
import pytest
from scipy.spatial import Delaunay

import femreflector as fr
from femreflector.tolerancing.measured import GridPlacement, with_maps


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


def test_a_map_with_gaps_raises_the_face_and_turns_its_normals():
    rows, frame, old = sampled(wavy), design().made.frames[1], design().mirrors[1]
    rows[(np.hypot(*rows[:, :2].T) < 0.2) | (np.arange(len(rows)) % 17 == 0), 2] = np.nan
    first, new = with_maps(design(), (None, rows), GridPlacement()).meshes
    assert first is design().mirrors[0]
    (x, y, z), count = frame.to_local(old.points).T, len(old.points)
    assert frame.to_local(new.points[:count])[:, 2] - z == pytest.approx(wavy(x, y), abs=3e-6)
    before, after = (mesh.normals[:count] @ frame.axes.T for mesh in (old, new))
    slopes = before[:, 0] / before[:, 2] - after[:, 0] / after[:, 2]
    assert slopes == pytest.approx(1e-4 * (0.3 + 2 * np.cos(2 * x + y)), abs=2e-5)


def raised(height_map, **placement):
    """How far a map lifts the design's points of face 2, and the figures of what was read."""
    meshes, [figures] = with_maps(design(), (None, height_map), GridPlacement(**placement))
    old = design().mirrors[1].points
    return (meshes[1].points[: len(old)] - old) @ design().made.frames[1].axes[2], figures


@pytest.mark.parametrize("junk", [0, 7])
def test_what_lies_outside_the_face_is_ignored(junk):
    local = design().made.frames[1].to_local(design().mirrors[1].points)
    rows = sampled(wavy, reach=1.3)
    is_outside = Delaunay(local[:, :2]).find_simplex(rows[:, :2]) < 0
    on_face = rows[~is_outside, 2]
    rows[is_outside, 2] = junk
    lift, figures = raised(rows)
    assert lift == pytest.approx(wavy(*local[:, :2].T), abs=1e-5)
    assert figures.rms_on_face == pytest.approx(on_face.std())
    assert figures.peak_to_valley == pytest.approx(np.ptp(rows[:, 2]))


def test_a_bare_grid_is_placed_by_its_pitch_and_its_center():
    local = design().made.frames[1].to_local(design().mirrors[1].points)
    pitch = abs(local[:, :2]).max() / 20
    x = 0.3 + pitch * np.arange(-30, 31)
    y = -0.2 - pitch * np.arange(-28, 29)
    lift, _ = raised(wavy(x, y[:, None]), pitch=pitch, center=(0.3, -0.2))
    assert lift == pytest.approx(wavy(*local[:, :2].T), abs=3e-6)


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


def test_a_pitch_without_a_map_is_refused():
    with pytest.raises(fr.InputError, match="give maps too"):
        fr.delivered(fr.solve(fr.example("uniform_skew"), mesh_size=0.5), map_pitch=0.1)
