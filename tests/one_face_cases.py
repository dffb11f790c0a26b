"""Problems with one freeform face. None has a symmetry, unless its name says so."""

from dataclasses import replace

import femreflector as fr

TRIANGLE = fr.Target(fr.Polygon([(-500, -300), (600, -200), (-100, 450)], center=(40, -30)))
LED = fr.Lambertian(half_angle=(40, 32))
BEAM = fr.Beam(diameter=(8, 7), aperture=(10, 9))
AHEAD = fr.Layout(collimate=False, target_distance=1500, polar_angle=8, azimuth=25)
BACK = fr.Layout(
    collimate=False, target_distance=1500, polar_angle=110, azimuth=25, first_mirror_distance=30
)


def lens(source, entry, distance=4, thickness=8):
    glass = fr.Lens(index=1.5, entry=entry, distance=distance, thickness=thickness)
    return fr.Problem(source, TRIANGLE, AHEAD, lens=glass)


def at_focus(problem, focal_length=2000):
    layout = replace(problem.layout, target_distance=150, focal_length=focal_length)
    return replace(problem, layout=layout)


SYSTEMS = {
    "point, dome": lens(LED, "dome"),
    "point, flat": lens(LED, "flat"),
    "beam, flat": lens(BEAM, "flat"),
    "beam, dome": lens(BEAM, "dome", distance=20),
    "point, mirror": fr.Problem(LED, TRIANGLE, BACK),
    "point, convex mirror": fr.Problem(LED, TRIANGLE, replace(BACK, branch="convex")),
    "beam, mirror": fr.Problem(BEAM, TRIANGLE, BACK),
    "beam, plate, focus": at_focus(lens(BEAM, "flat")),
    "point, mirror, focus": at_focus(fr.Problem(LED, TRIANGLE, BACK)),
}


def wall(**lens_keys):
    """An LED's lens for a wall. It has two planes of symmetry."""
    return fr.Problem(
        fr.Lambertian(half_angle=60),
        fr.Target(fr.Rectangle((1600, 1000))),
        fr.Layout(collimate=False, target_distance=1000),
        lens=fr.Lens(index=1.4906, **lens_keys),
    )


def focus(outline, aperture=14, **beam_keys):
    """A plate before a lens of 160 mm, for a round beam of 7 mm at 1,064 nm."""
    return fr.Problem(
        fr.Beam(diameter=7, aperture=aperture, wavelength=1064, **beam_keys),
        fr.Target(outline),
        fr.Layout(collimate=False, target_distance=100, focal_length=160),
        lens=fr.Lens(index=1.45, coating=1, distance=10, thickness=3),
    )
