"""What a shop asks about a face before it quotes for cutting and coating it."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from femreflector.design.design import Design
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import midpoints
from femreflector.geometry.conic_fit import Prescription, fit_conic
from femreflector.geometry.curvature import smallest_concave_radius
from femreflector.geometry.frames import Frame
from femreflector.geometry.surface_mesh import SurfaceMesh, area_vectors

FITTED_POINTS = 3000  # the points of a face to which its best conic is fitted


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
        """The frame and the figures in JSON's types, without the map of the departure."""
        figures = self.frame.to_dict()
        for figure in fields(self):
            if figure.repr and figure.name != "units":
                value = getattr(self, figure.name)
                figures[figure.name] = list(value) if isinstance(value, tuple) else value
        if not math.isfinite(self.smallest_concave_radius):
            figures["smallest_concave_radius"] = None
        return figures

    def __str__(self) -> str:
        units = self.units
        if math.isfinite(self.smallest_concave_radius):
            concavity = f"smallest concave radius {self.smallest_concave_radius:.3g} {units}"
        else:
            concavity = "nowhere concave"
        return (
            f"aperture {self.aperture[0]:.4g} x {self.aperture[1]:.4g} {units}, "
            f"sag {self.sag[0]:.3g} to {self.sag[1]:.3g} {units}\n"
            f"steepest slope {self.steepest_slope:.1f} deg, {concavity}\n"
            f"incidence {self.incidence[0]:.1f} to {self.incidence[1]:.1f} deg\n"
            f"departure from the best conic {self.departure_peak_to_valley:.3g} {units} "
            f"peak to valley, {self.departure_rms:.3g} {units} rms"
        )


@one_blas_thread()
def shop_figures(design: Design) -> tuple[ShopFigures, ...]:
    """Measure each face's aperture, sag, slope, tool radius and best-fitting conic.

    Parameters
    ----------
    design : Design

    Returns
    -------
    (ShopFigures, ShopFigures)
        Of face 1 and of face 2, each in its own frame; docs/cad.md lists them.
    """
    return tuple(_figures(design, k) for k in design.problem.system.faces)


def steepest_slope(design: Design, k: int) -> float:
    """The steepest slope of lit face k in its own frame, in degrees. Faces count from 0."""
    z_axis = design.made.frames[k].axes[2]
    cosines = design.made.from_air[k].normals @ z_axis
    return _degrees(cosines.min())


def _figures(design: Design, k: int) -> ShopFigures:
    frame = design.made.frames[k]
    mesh = design.made.from_air[k]
    points = np.asfortranarray(frame.to_local(mesh.points))
    normals = mesh.normals @ frame.axes.T
    low = points.min(axis=0)
    high = points.max(axis=0)

    # The conic is fitted to the face scaled to unit size. Points that are drawn evenly by area
    # stand for the whole mesh.
    size = abs(points).max()
    area_shares = _area_shares(mesh)
    drawn = np.searchsorted(area_shares.cumsum(), midpoints(FITTED_POINTS))
    chosen, counts = np.unique(drawn, return_counts=True)
    conic = fit_conic(points[chosen] / size, normals[chosen], counts / FITTED_POINTS)
    departure = size * conic.departure(points / size)

    incidence_cosines = design.problem.system.interfaces[k].incidence_cosines(design.mirrors[k])
    return ShopFigures(
        units=design.problem.units,
        frame=frame,
        aperture=tuple((high - low)[:2].tolist()),
        aperture_center=tuple(((high + low) / 2)[:2].tolist()),
        sag=(float(low[2]), float(high[2])),
        steepest_slope=steepest_slope(design, k),
        smallest_concave_radius=smallest_concave_radius(mesh),
        incidence=(_degrees(incidence_cosines.max()), _degrees(incidence_cosines.min())),
        conic=_conic_figures(conic.prescription(), size),
        departure_rms=float(np.sqrt(area_shares @ departure**2)),
        departure_peak_to_valley=float(np.ptp(departure)),
        points=points,
        triangles=mesh.triangles,
        departure=departure,
    )


def _area_shares(mesh: SurfaceMesh) -> np.ndarray:
    """The share of the mesh's area at each point, which gets a third of each of its triangles."""
    areas = np.linalg.norm(area_vectors(mesh.points[mesh.triangles]), axis=1)
    at_points = np.bincount(
        mesh.triangles.ravel(), weights=np.repeat(areas, 3), minlength=len(mesh.points)
    )
    return at_points / at_points.sum()


def _conic_figures(prescription: Prescription | None, size: float) -> dict[str, Any] | None:
    """The figures of a conic that was fitted in units of `size`, or None for a plane."""
    if prescription is None:
        return None
    return {
        "radius": float(size * prescription.radius),
        "conic_constant": prescription.conic_constant,
        "vertex": (size * prescription.vertex).tolist(),
        "axis": prescription.axis.tolist(),
    }


def _degrees(cosine: float) -> float:
    """The angle with this cosine, which rounding may have taken a little past ±1."""
    return math.degrees(math.acos(min(max(cosine, -1), 1)))
