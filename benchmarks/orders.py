"""The orders at which the errors of the map and of both faces fall, for each system."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from meters import Rows
from skfem import MeshTri

import femreflector as fr

BEAM, DISC = fr.Beam(diameter=6, aperture=7), fr.Target(fr.Disc(5))
LENS = fr.Lens(index=1.5, coating=1, distance=8, thickness=22)
STRAIGHT = fr.Layout(target_distance=60)


def mirrors(branch: str = "concave", **direction: float) -> fr.Layout:
    lengths = {"target_distance": 60, "reduced_path_length": 40, "first_mirror_distance": 12}
    return fr.Layout(branch=branch, **lengths, **direction)


def conics(branch: str, **source: float) -> Any:
    target = fr.Target(fr.Disc(5, center=(-5, 14)), fr.Gaussian((8, 12)))
    layout = mirrors(branch, polar_angle=70, azimuth=25)
    return fr.conic_solution(**source, target=target, layout=layout)


def rectangle() -> fr.Problem:
    mesh = MeshTri.init_tensor(np.linspace(-3, 3, 11), np.linspace(-2.5, 2.5, 9))
    target = fr.Target(fr.Rectangle((10, 8), center=(20, 0)))
    return fr.Problem(BEAM, target, mirrors(), solver=fr.SolverSettings(mesh=mesh))


def lens(source: fr.Source, radius: float) -> fr.Problem:
    return fr.Problem(source, fr.Target(fr.Disc(radius)), STRAIGHT, lens=LENS)


def turned_lens(source: fr.Source, *semi_axes: float) -> fr.Problem:
    """It has no symmetry, and no exact solution."""
    target = fr.Target(fr.Ellipse(semi_axes, center=(-3, 1)))
    return fr.Problem(source, target, replace(STRAIGHT, polar_angle=10, azimuth=25), lens=LENS)


def collimator() -> Any:
    target = fr.Target(fr.Disc(10), fr.Gaussian((20, 30)))
    return fr.conic_solution(half_angle=30, target=target, layout=STRAIGHT, lens=LENS)


def one_face(source: fr.Source, radius: float, **keys: Any) -> fr.Problem:
    layout = fr.Layout(collimate=False, target_distance=500, **keys)
    glass = None if keys else fr.Lens(index=1.5, coating=1, distance=4, thickness=6)
    return fr.Problem(source, fr.Target(fr.Disc(radius)), layout, lens=glass)


CASES: dict[str, Callable[[], Any]] = {
    "Point, mirrors: conics": partial(conics, "convex", half_angle=20),
    "Beam, mirrors: convex paraboloids": partial(conics, "convex", aperture=7),
    "Beam, mirrors: concave paraboloids": partial(conics, "concave", aperture=7),
    "Beam, mirrors: Gaussian to a disc": lambda: fr.Problem(BEAM, DISC, mirrors()),
    "Beam, mirrors: Gaussian to a rectangle": rectangle,
    "Point, lens: conic collimator": collimator,
    "Point, lens: Lambertian to a disc": partial(lens, fr.Lambertian(half_angle=30), 10),
    "Point, lens: turned, to an ellipse": partial(turned_lens, fr.Lambertian(half_angle=25), 9, 7),
    "Beam, lens: Gaussian to a disc": partial(lens, BEAM, 5),
    "Beam, lens: turned, to an ellipse": partial(turned_lens, BEAM, 5, 4),
    "Point, one face of a lens: to a disc": partial(one_face, fr.Lambertian(half_angle=45), 400),
    "Beam, one face of a lens: to a disc": partial(one_face, BEAM, 60),
    "Point, one mirror: turned, to a disc": partial(
        one_face, fr.Lambertian(half_angle=25), 150, polar_angle=120, first_mirror_distance=20
    ),
}


def orders(size: float) -> Rows:
    """Each order is that between the last two uniform levels, for degrees 1, 2 and 3."""
    levels = 3 if size == 1 else 2
    for name, case in CASES.items():
        first = {} if case is rectangle else {"mesh_size": 1 / 6}
        study = fr.refinement_study(case(), degree=(1, 2, 3), levels=levels, rays=0, **first)
        last = [row for row in study.rows if row.level == levels]
        map_, u, w = (
            ", ".join(_written(getattr(row, f"{error}_order")) for row in last)
            for error in ("l2", "u", "w")
        )
        yield name, study.reference, f"map {map_}", f"face 1 {u}; face 2 {w}"


def _written(order: float | None) -> str:
    """A face that is not free has no error, and so no order."""
    return "none" if order is None else f"{order:.2f}"
