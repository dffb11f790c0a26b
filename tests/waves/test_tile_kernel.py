"""The pieces of the kernel between two faces, against the sums that they stand for."""

import numpy as np
import pytest

from femreflector.waves.kernel_builder import BLOCK, _rectangles
from femreflector.waves.tile_kernel import nodes_along


@pytest.mark.parametrize(("samples", "bandwidth"), [(5, 0.1), (30, 0.14), (80, 0.02), (200, 0.1)])
def test_the_nodes_interpolate_the_fastest_phasor(samples, bandwidth):
    nodes = nodes_along(samples, bandwidth)
    places = np.arange(samples)
    at_nodes = np.exp(2j * np.pi * bandwidth * nodes.places)
    expected = np.exp(2j * np.pi * bandwidth * places)
    assert abs(at_nodes @ nodes.weights - expected).max() < 0.01


def test_a_slanting_window_is_covered_once_by_far_less_than_its_box():
    rows, columns = np.indices((100, 100))
    is_in_window = abs(rows - columns) < 4
    cover = np.zeros((100 * BLOCK, 100 * BLOCK), int)
    for rectangle in _rectangles(np.array(np.nonzero(is_in_window))):
        cover[rectangle] += 1
    assert cover.max() == 1 and cover[::BLOCK, ::BLOCK][is_in_window].all()
    assert cover.mean() < 0.2
