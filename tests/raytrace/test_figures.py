"""Which bins count for the uniformity and for the figures of ISO 13694."""

import numpy as np
import pytest
from scipy.special import erfc

import femreflector as fr
from femreflector.geometry.bins import cell_centres
from femreflector.problem.targets import CELLS
from femreflector.raytrace.figures import BORDER, counted_bins, window_of
from femreflector.raytrace.pattern import Pattern, WantedPattern

LETTER = fr.Pixels(np.kron([[1, 1, 1], [1, 0, 0], [1, 1, 0], [1, 0, 0]], np.ones((3, 3)))[1:, 2:])
FLAT = [
    fr.Target(fr.Disc(7, (3, 1))),
    fr.Target(fr.Rectangle(10), fr.Ring(3.02)),
    fr.Target(fr.Rectangle((9, 5)), LETTER),
    # Its inner edges only graze their bins, by under a third of a cell.
    fr.Target(fr.Polygon([(0, 0), (20, 0), (20, 9.97), (9.97, 9.97), (9.97, 20), (0, 20)])),
]


@pytest.mark.parametrize("target", FLAT)
def test_a_perfect_flat_pattern_has_perfect_figures_on_its_bright_bins(target):
    wanted = target.wanted(CELLS)
    bins = wanted.reshape(20, 10, 20, 10).sum(axis=(1, 3))
    assert (np.isfinite(counted_bins(wanted, 20)) == (bins > 0.98 * bins.max())).all()
    found = Pattern(WantedPattern(target), np.pad(wanted, BORDER)).figures
    assert (found.flatness_factor, found.uniformity) == pytest.approx((1, 1), abs=0.002)
    assert (found.beam_uniformity, found.edge_steepness) == pytest.approx((0, 0), abs=0.002)


@pytest.mark.parametrize("waist", [5, 14])
def test_a_blurred_gaussian_is_judged_out_to_a_tenth_of_its_peak(waist):
    target = fr.Target(fr.Disc(10), fr.Gaussian(waist))
    y = cell_centres(target.outline.box, CELLS)
    wanted, blurred = (np.exp(-2 * abs(y / w) ** 2) for w in (waist, 1.3 * waist))
    ideal, found, inside = (
        a.reshape(20, 10, 20, 10).mean(axis=(1, 3)) for a in (wanted, blurred, abs(y) < 10)
    )
    ratio = (found / ideal)[(inside == 1) & (ideal >= 0.1 * ideal.max())]
    figures = Pattern(WantedPattern(target), np.pad(blurred, BORDER)).figures
    assert figures.uniformity == pytest.approx(ratio.min() / ratio.mean(), abs=0.005)
    assert figures.uniformity < 0.92


def test_a_step_between_two_levels_is_left_out_and_both_levels_count():
    target = fr.Target(fr.Rectangle(20), lambda y: np.where(y[..., 0] < 0.45, 1, 0.4))
    wanted = target.wanted(CELLS)
    assert np.isnan(counted_bins(wanted, 20)).all(axis=1).nonzero()[0].tolist() == [10]


def test_a_blurred_rim_keeps_its_area_for_the_edge_steepness():
    target, sigma = fr.Target(fr.Disc(10)), 0.6
    cells = erfc((abs(cell_centres(window_of(target), 300)) - 10) / sigma / 2**0.5)
    inner, outer = 10 - 1.2816 * sigma, 10 + 1.2816 * sigma
    found = Pattern(WantedPattern(target), cells).figures
    assert found.edge_steepness == pytest.approx(1 - (inner / outer) ** 2, abs=0.01)
