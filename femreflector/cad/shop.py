"""What a shop asks about a face before it quotes for cutting and coating it."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from femreflector.design.design import Design
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import midpoints
from femreflector.geometry.conic_fit import fit_conic
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.frames import Frame
from femreflector.geometry.surface_mesh import area_vectors

FITTED_POINTS = 3000


@dataclass(frozen=True, eq=False)
class ShopFigures:
    """One lit face, in its own frame. Lengths are in `units`, angles in degrees."""

    units: str
    frame: Frame = field(repr=False)
    aperture: tuple[float, float]  # full widths along x and y
    aperture_center: tuple[float, float]
    sag: tuple[float, float]  # the lowest and the highest z
    steepest_slope: float  # 90 or more if the face is not a height over any plane
    smallest_concave_radius: float  # infinite if the face is nowhere concave
    incidence: tuple[float, float]  # the least and the greatest angle from the normal
    conic: dict[str, Any] | None  # radius, conic_constant, vertex and axis; None for a plane
    departure_rms: float
    departure_peak_to_valley: float
    # The map: at each point of the face, how far it stands proud of the conic.
    points: np.ndarray = field(repr=False)
    triangles: np.ndarray = field(repr=False)
    departure: np.ndarray = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        radius = self.smallest_concave_radius
        names = [each.name for each in fields(self) if each.repr and each.name != "units"]
        values = {name: getattr(self, name) for name in names}
        values |= {name: list(value) for name, value in values.items() if isinstance(value, tuple)}
        values["smallest_concave_radius"] = radius if math.isfinite(radius) else None
        return self.frame.to_dict() | values

    def __str__(self) -> str:
        units = self.units
        radius = self.smallest_concave_radius
        concave = f"smallest concave radius {radius:.3g} {units}"
        return (
            f"aperture {self.aperture[0]:.4g} x {self.aperture[1]:.4g} {units}, "
            f"sag {self.sag[0]:.3g} to {self.sag[1]:.3g} {units}\n"
            f"steepest slope {self.steepest_slope:.1f} deg, "
            f"{concave if math.isfinite(radius) else 'nowhere concave'}\n"
            f"incidence {self.incidence[0]:.1f} to {self.incidence[1]:.1f} deg\n"
            f"departure from the best conic {self.departure_peak_to_valley:.3g} {units} "
            f"peak to valley, {self.departure_rms:.3g} {units} rms"
        )


@one_blas_thread()
def shop_figures(design: Design) -> tuple[ShopFigures, ShopFigures]:
    """Measure each face's aperture, sag, slope, tool radius and best-fitting conic.

    Parameters
    ----------
    design : Design

    Returns
    -------
    (ShopFigures, ShopFigures)
        Of face 1 and of face 2, each in its own frame; docs/cad.md lists them.
    """
    return _figures(design, 0), _figures(design, 1)


def steepest_slope(design: Design, k: int) -> float:
    """Of lit face k in its own frame, in degrees."""
    return _degrees((design.made.from_air[k].normals @ design.made.frames[k].axes[2]).min())


def _figures(design: Design, k: int) -> ShopFigures:
    interface = design.problem.system.interfaces[k]
    frame = design.made.frames[k]
    mirror = design.made.from_air[k]
    points = np.asfortranarray(frame.to_local(mirror.points))
    normals = mirror.normals @ frame.axes.T
    low, high = (points.min(axis=0), points.max(axis=0))
    size = abs(points).max()
    areas = np.linalg.norm(area_vectors(mirror.points[mirror.triangles]), axis=1)
    shares = np.bincount(mirror.triangles.ravel(), np.repeat(areas, 3), len(points))
    shares = shares / shares.sum()
    # Points drawn evenly by area stand for the whole mesh in the fit.
    drawn = np.searchsorted(shares.cumsum(), midpoints(FITTED_POINTS))
    chosen, counts = np.unique(drawn, return_counts=True)
    conic = fit_conic(points[chosen] / size, normals[chosen], counts / FITTED_POINTS)
    departure = size * conic.departure(points / size)
    prescription = None
    if (found := conic.prescription()) is not None:
        radius, constant, vertex, axis = found
        prescription = {
            "radius": float(size * radius),
            "conic_constant": constant,
            "vertex": (size * vertex).tolist(),
            "axis": axis.tolist(),
        }
    cosines = interface.cosines(design.mirrors[k])
    return ShopFigures(
        units=design.problem.units,
        frame=frame,
        aperture=tuple((high - low)[:2].tolist()),
        aperture_center=tuple(((high + low) / 2)[:2].tolist()),
        sag=(float(low[2]), float(high[2])),
        steepest_slope=steepest_slope(design, k),
        smallest_concave_radius=smallest_concave_radius(mirror),
        incidence=(_degrees(cosines.max()), _degrees(cosines.min())),
        conic=prescription,
        departure_rms=float(np.sqrt(shares @ departure**2)),
        departure_peak_to_valley=float(np.ptp(departure)),
        points=points,
        triangles=mirror.triangles,
        departure=departure,
    )


def _degrees(cosine: float) -> float:
    return math.degrees(math.acos(min(max(cosine, -1), 1)))
