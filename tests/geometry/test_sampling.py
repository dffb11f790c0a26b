import numpy as np
import pytest

import femreflector as fr
from femreflector.geometry.bins import histogram, shared_across_edges
from femreflector.geometry.sampling import CHUNK, Sampler, lattice


def points(count):
    return np.hstack([lattice(start, count)[0] for start in range(0, count, CHUNK)])


def test_the_chunks_hold_every_point_once():
    count = 2 * CHUNK + 77
    assert np.sort(points(count)[0]) * count == pytest.approx(np.arange(count) + 0.5)


@pytest.mark.parametrize(
    "outline, area, centroid",
    [
        (fr.Ellipse((3, 1), center=(1, -2)), 3 * np.pi, 1 - 2j),
        (fr.Rectangle((4, 1), center=(0, 5)), 4, 5j),
        (fr.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]), 3, 5 / 6 * (1 + 1j)),
    ],
)
def test_the_areas_are_unbiased_whatever_the_density(outline, area, centroid):
    sampler = Sampler(outline, lambda x: 1.2 + np.sin(2 * x.real + x.imag))
    x, areas = sampler.place(*points(100_000)[:2])
    assert areas.mean() == pytest.approx(area, rel=2e-3)
    assert np.average(x, weights=areas) == pytest.approx(centroid, abs=3e-3)


def test_a_slanted_narrow_beam_gets_rays_of_nearly_equal_flux():
    def beam(x):
        x = x * np.exp(0.5j)
        return np.exp(-((x.real / 0.2) ** 2) - (x.imag / 0.03) ** 2)

    x, areas = Sampler(fr.Disc(1), beam).place(*points(50_000)[:2])
    flux = areas * beam(x)
    assert flux.mean() == pytest.approx(np.pi * 0.2 * 0.03, rel=1e-3)
    assert flux.mean() ** 2 / (flux**2).mean() > 0.9


def test_antialiasing_keeps_the_flux_and_brings_even_light_much_nearer_to_even():
    u1, u2 = points(80_000)[:2]
    disc = 3 * np.sqrt(u1) * np.exp(2j * np.pi * u2)
    flux = np.full(len(disc), 9 * np.pi / len(disc))
    box = -2 - 1.5j, 2 + 1.5j
    sharp = histogram(box, 12, disc, flux)
    soft = histogram(box, 12, *shared_across_edges(box, 12, disc, flux, width=0.1)[:2])
    assert soft.sum() == pytest.approx(sharp.sum(), rel=1e-12)
    # The box's own edges stay sharp, so only the inner bins gain in full.
    errors = [abs(cells[1:-1, 1:-1] - 12 / 144).mean() for cells in (sharp, soft)]
    assert errors[1] < errors[0] / 3
