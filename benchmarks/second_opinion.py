"""What a job's STEP files deliver, by a tracer and a statement of the job that are not ours.

Nothing here imports femreflector. The source, the glass and the pattern come from the job's data
sheet, and only the aperture and the pattern's centre, which the program chose, from its report.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from data_sheets import Job
from embreex import mesh_construction, rtcore_scene
from matplotlib.path import Path as Outline
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve2d
from OCP.BRepCheck import BRepCheck_Analyzer
from OCP.BRepTools import BRepTools, BRepTools_WireExplorer
from OCP.Geom import Geom_BSplineSurface
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_FACE, TopAbs_REVERSED
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS
from scipy.interpolate import BSpline
from scipy.spatial.transform import Rotation
from scipy.special import ndtri
from scipy.stats import qmc

RAYS = 2**21
CELLS = 700  # across the mesh of a face
# Sellmeier's coefficients B and C, for wavelengths in µm, as refractiveindex.info lists them.
GLASSES = {
    "PMMA": ([0.99654, 0.18964, 0.00411], [0.00787, 0.02191, 3.85727]),
    "polycarbonate": ([1.4182], [0.021304]),
    "fused silica": ([0.6961663, 0.4079426, 0.8974794], [0.00467915, 0.01351206, 97.934003]),
    "N-BK7": ([1.03961212, 0.231792344, 1.01046945], [0.00600070, 0.02001791, 103.560653]),
    "ZnSe": ([4.45813734, 0.467216334, 2.8956629], [0.04034468, 0.15317139, 2221.8224]),
}


class Face(NamedTuple):
    """A mesh whose normals point out of the solid."""

    points: np.ndarray
    normals: np.ndarray
    triangles: np.ndarray


class Light(NamedTuple):
    """Shares are of the light that face 1 catches, as the manual defines them."""

    misplaced: float
    uniformity: float
    on_target: float
    passed: float | None  # by both faces; None for a metal that is only named


def index_of(job: Job, wavelength: Any) -> Any:
    lens = job.tables["lens"]
    if "index" in lens:
        return lens["index"]
    square = (np.asarray(wavelength)[..., None] / 1000) ** 2
    strengths, poles = GLASSES[lens["material"]]
    return np.sqrt(1 + np.sum(strengths * square / (square - np.array(poles)), axis=-1))


def read_faces(folder: Path) -> list[Face]:
    """In the order in which the light meets them. It raises ValueError for an invalid solid."""
    faces = []
    for path in [*folder.glob("lens.step"), *sorted(folder.glob("reflector[12].step"))]:
        reader = STEPControl_Reader()
        reader.ReadFile(str(path))
        reader.TransferRoots()
        if not BRepCheck_Analyzer(reader.OneShape()).IsValid():
            raise ValueError(f"{path.name} is no valid solid")
        found, explorer = [], TopExp_Explorer(reader.OneShape(), TopAbs_FACE)
        while explorer.More():
            face = TopoDS.Face(explorer.Current())
            surface = BRep_Tool.Surface_s(face)
            is_spline = isinstance(surface, Geom_BSplineSurface)
            if is_spline and min(surface.UDegree(), surface.VDegree()) >= 5:
                found.append(_meshed(face, surface))
            explorer.Next()
        faces += sorted(found, key=lambda face: face.points[:, 2].mean())
    if len(faces) != 2:
        raise ValueError(f"the STEP files hold {len(faces)} freeform faces")
    return faces


def _meshed(face: Any, surface: Any) -> Face:
    shape = surface.NbUPoles(), surface.NbVPoles()
    poles = np.array([surface.Pole(i + 1, j + 1).Coord() for i, j in np.ndindex(shape)])
    poles = poles.reshape(*shape, 3)
    knots = np.array(list(surface.UKnotSequence())), np.array(list(surface.VKnotSequence()))
    degrees = surface.UDegree(), surface.VDegree()
    breaks = [np.unique(each) for each in knots]
    u, v = (np.interp(np.linspace(0, len(b) - 1, CELLS), np.arange(len(b)), b) for b in breaks)

    def evaluated(du: int, dv: int) -> np.ndarray:
        rows = BSpline(knots[0], poles, degrees[0])(u, du)
        return BSpline(knots[1], rows, degrees[1], axis=1)(v, dv).reshape(-1, 3)

    normals = _unit(np.cross(evaluated(1, 0), evaluated(0, 1)))
    normals *= -1 if face.Orientation() == TopAbs_REVERSED else 1
    number = np.arange(CELLS**2).reshape(CELLS, CELLS)
    a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    triangles = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    grid = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1).reshape(-1, 2)
    inside = Outline(_edge(face)).contains_points(grid)
    used, triangles = np.unique(triangles[inside[triangles].any(axis=1)], return_inverse=True)
    return Face(evaluated(0, 0)[used], normals[used], triangles.reshape(-1, 3))


def _edge(face: Any) -> np.ndarray:
    """The curve that trims a face, in its parameters."""
    points, edges = [], BRepTools_WireExplorer(BRepTools.OuterWire_s(face), face)
    while edges.More():
        curve = BRepAdaptor_Curve2d(edges.Current(), face)
        along = np.linspace(curve.FirstParameter(), curve.LastParameter(), 400)
        backwards = edges.Current().Orientation() == TopAbs_REVERSED
        points += [curve.Value(t).Coord() for t in along[:: -1 if backwards else 1]]
        edges.Next()
    return np.array(points)


def traced(job: Job, faces: list[Face], chosen: dict[str, Any]) -> Light:
    """`chosen` is the problem as the report states it."""
    source, layout = job.tables["source"] | job.truth, job.tables["layout"]
    lots = qmc.Sobol(5, seed=0).random(RAYS).T
    low, high = source.get("spectrum") or [source["wavelength"]] * 2
    colours = low + (high - low) * lots[4]
    emit = _beam if source["profile"] == "beam" else _point
    points, rays, flux = emit(source, chosen["source"], faces[0], lots)

    fields = _fields(rays, source.get("polarization"))
    random = np.random.default_rng(0)
    optic = job.tables.get("lens") or job.tables["mirrors"]
    for k, face in enumerate(faces):
        points, normals = _hit(face, points, rays)
        if k == 0:
            flux = flux * _within_stop(chosen["source"], points)
        normals = _unit(normals + 1e-3 * optic.get("rms_slope", 0) * random.normal(size=rays.shape))
        rays, fields = _turned(job, k, rays, normals, fields, colours)

    caught = flux.sum()
    arrived = np.isfinite(rays[:, 0]) & (flux > 0)
    share = np.mean([np.sum(abs(field[arrived]) ** 2, axis=1) for field in fields], axis=0)
    passed = np.average(share, weights=flux[arrived])
    angles = [layout.get("azimuth", 0), layout.get("polar_angle", 0)]
    frame = Rotation.from_euler("ZY", angles, degrees=True).as_matrix()
    points, rays = points[arrived] @ frame, rays[arrived] @ frame
    landed = points + rays * ((layout["target_distance"] - points[:, 2]) / rays[:, 2])[:, None]
    landed = landed[:, :2] - chosen["target"]["center"]
    figures = _figures(job, landed, flux[arrived] * share / (caught * passed))
    return Light(*figures, None if optic.get("coating") == "aluminium" else passed)


def _beam(source: dict, chosen: dict, first: Face, lots: np.ndarray) -> tuple[np.ndarray, ...]:
    """Starts, directions and fluxes. The beam has its stated profile where it meets face 1."""
    diameters = np.array(source["diameter"])
    places = diameters / 4 * ndtri(lots[:2].T.clip(1e-9))
    m2 = np.broadcast_to(source.get("m2", 1), 2)
    tilts = 1e-6 * source["wavelength"] * np.sqrt(m2**2 - 1) / (np.pi * diameters)
    rays = _unit(np.c_[tilts * ndtri(lots[2:4].T.clip(1e-9)), np.ones(RAYS)])
    waist = np.c_[places, np.full(RAYS, first.points[:, 2].mean())]
    return waist - rays * waist[:, 2:], rays, np.ones(RAYS)


def _point(source: dict, chosen: dict, first: Face, lots: np.ndarray) -> tuple[np.ndarray, ...]:
    """The same from an emitter, over a cone that is wide enough to light all of the stop."""
    starts = np.zeros((RAYS, 3))
    starts[:, :2] = (lots[2:4].T - 0.5) * source.get("emitter_size", 0)
    if "emitter_radius" in source:
        place = source["emitter_radius"] * np.sqrt(lots[2]) * np.exp(2j * np.pi * lots[3])
        starts[:, :2] = np.c_[place.real, place.imag]
    reach = 1.5 * abs(starts).max() / np.linalg.norm(first.points, axis=1).min()
    # Even over an ellipse on a screen at unit distance, where the solid angle goes as s3³.
    disc = np.sqrt(lots[0]) * np.exp(2j * np.pi * lots[1])
    widths = 1.05 * np.tan(np.radians(chosen["half_angle"]) + reach)
    slopes = widths * np.c_[disc.real, disc.imag]
    rays = _unit(np.c_[slopes, np.ones(RAYS)])
    cosine = rays[:, 2]
    if "divergence" in source:
        waist = np.tan(np.radians(source["divergence"]) / 2)
        return starts, rays, np.exp(-2 * np.sum((slopes / waist) ** 2, axis=1))
    intensity = cosine ** source.get("cosine_power", 1)
    if "fwhm" in source:
        intensity = 16 ** -np.sum((np.degrees(np.arctan(slopes)) / source["fwhm"]) ** 2, axis=1)
    if "numerical_aperture" in source:
        intensity = intensity * (1 - cosine**2 <= source["numerical_aperture"] ** 2)
    return starts, rays, intensity * cosine**3


def _within_stop(chosen: dict, points: np.ndarray) -> np.ndarray:
    if "aperture" in chosen:
        scaled = 2 * points[:, :2] / chosen["aperture"]
    else:
        stereographic = points[:, :2] / (np.linalg.norm(points, axis=1) + points[:, 2])[:, None]
        scaled = stereographic / np.tan(np.radians(chosen["half_angle"]) / 2)
    return np.sum(scaled**2, axis=1) <= 1


def _fields(rays: np.ndarray, polarization: float | None) -> list[np.ndarray]:
    """The electric field of each ray, for one polarisation or for two that are crossed."""
    fields = []
    for angle in np.radians([0, 90] if polarization is None else [polarization]):
        on_axis = np.array([np.cos(angle), np.sin(angle), 0])
        halfway = rays + np.array([0, 0, 1])
        fields.append(on_axis - halfway * (rays @ on_axis / halfway[:, 2])[:, None])
    return fields


def _hit(face: Face, starts: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points, and normals against the rays. Both are NaN for a miss."""
    scene = rtcore_scene.EmbreeScene()
    mesh_construction.TriangleMesh(scene, face.points[face.triangles].astype("f4"))
    alive = np.isfinite(starts + rays).all(axis=1, keepdims=True)
    cast = (np.where(alive, each, 1).astype("f4") for each in (starts, rays))
    found = scene.run(*cast, output=1)
    corners = face.triangles[found["primID"]]
    weights = np.c_[1 - found["u"] - found["v"], found["u"], found["v"]].astype(float)
    weights[~alive[:, 0] | (found["primID"] < 0)] = np.nan
    points = np.einsum("nk,nkj->nj", weights, face.points[corners])
    normals = _unit(np.einsum("nk,nkj->nj", weights, face.normals[corners]))
    return points, -np.sign(_dot(normals, rays)) * normals


def _turned(
    job: Job, k: int, rays: np.ndarray, normals: np.ndarray, fields: list, colours: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The directions and fields after face k, counted from 0."""
    cosine = -_dot(rays, normals)
    optic = job.tables.get("lens") or job.tables["mirrors"]
    if "lens" in job.tables:
        index = np.broadcast_to(index_of(job, colours), RAYS)[:, None]
        before, after = (index, 1) if k else (1, index)
        with np.errstate(invalid="ignore"):  # total reflection
            leaving = np.sqrt(1 - (before / after) ** 2 * (1 - cosine**2))
        out = before / after * (rays + cosine * normals) - leaving * normals
        root = 2 * np.sqrt(before * after * cosine * leaving)
        s = root / (before * cosine + after * leaving)
        p = root / (after * cosine + before * leaving)
        if "coating" in optic:
            s = p = np.sqrt(optic["coating"])
        path_change = _dot(after * out - before * rays, normals)
    else:
        out = rays + 2 * cosine * normals
        s, p = _reflected(job, cosine)
        path_change = 2 * cosine
    phase = 2 * np.pi * optic.get("roughness", 0) / colours[:, None] * path_change
    across = _unit(np.cross(rays, normals) + 1e-30)
    along_in, along_out = np.cross(across, rays), np.cross(across, out)
    turned = (s * _dot(f, across) * across + p * _dot(f, along_in) * along_out for f in fields)
    return out, [field * np.exp(-(phase**2) / 2) for field in turned]


def _reflected(job: Job, cosine: np.ndarray) -> tuple[Any, Any]:
    """The amplitudes s and p. A named metal is taken as aluminium is in red light."""
    mirrors = job.tables["mirrors"]
    if "coating" in job.truth:
        angles, s, p = np.transpose(job.truth["coating"])
        incidence = np.degrees(np.arccos(cosine.clip(max=1)))
        return -np.sqrt(np.interp(incidence, angles, s)), np.sqrt(np.interp(incidence, angles, p))
    if "index" in mirrors or mirrors.get("coating") == "aluminium":
        permittivity = complex(*mirrors.get("index", (1.4, 7.6))) ** 2
        root = np.sqrt(permittivity - 1 + cosine**2)
        with np.errstate(invalid="ignore"):  # lost rays
            s = (cosine - root) / (cosine + root)
            return s, (permittivity * cosine - root) / (permittivity * cosine + root)
    amplitude = np.sqrt(mirrors.get("coating", 1))
    return -amplitude, amplitude


def _figures(job: Job, landed: np.ndarray, flux: np.ndarray) -> tuple[float, float, float]:
    """Misplaced on 50 × 50 bins; uniformity on the brightest of 20 × 20; and on the target."""
    half = _half_widths(job.tables["target"])
    middles = (np.arange(1000) + 0.5) / 500 - 1
    wanted = _level(job, half * np.stack(np.meshgrid(middles, middles, indexing="ij"), axis=-1))
    wanted /= wanted.sum()

    def in_bins(count: int) -> tuple[np.ndarray, np.ndarray]:
        found = np.histogram2d(*landed.T, count, np.c_[-half, half], weights=flux)[0]
        return found, wanted.reshape(count, -1, count, 1000 // count).sum(axis=(1, 3))

    found, ideal = in_bins(50)
    misplaced = (abs(found - ideal).sum() + 1 - found.sum()) / 2
    found, ideal = in_bins(20)
    ratios = found[ideal > 0.98 * ideal.max()] / ideal[ideal > 0.98 * ideal.max()]
    return misplaced, ratios.min() / ratios.mean(), flux @ (_level(job, landed) > 0)


def _half_widths(target: dict) -> np.ndarray:
    if "vertices" in target:
        return np.max(target["vertices"], axis=0)
    if "size" in target:
        return np.array(target["size"]) / 2
    return np.broadcast_to(target.get("radius") or target["semi_axes"], 2)


def _level(job: Job, y: np.ndarray) -> np.ndarray:
    """The wanted irradiance at places (..., 2) about the pattern's centre."""
    target = job.tables["target"]
    half, radius = _half_widths(target), np.linalg.norm(y, axis=-1)
    if "vertices" in target:
        inside = Outline(target["vertices"]).contains_points(y.reshape(-1, 2)).reshape(radius.shape)
    elif "size" in target:
        corner = target.get("corner_radius", 0)
        inside = np.linalg.norm((abs(y) - half + corner).clip(min=0), axis=-1) <= corner
    else:
        inside = np.linalg.norm(y / half, axis=-1) <= 1
    level = 1.0 * inside * (radius >= target.get("inner_radius", 0))
    if "waist" in target:
        level *= np.exp(-2 * (radius / target["waist"]) ** 2)
    if "picture" in job.truth:
        blocks = (1.5 * (y / half + 1)).astype(int).clip(0, 2)
        level *= job.truth["picture"][2 - blocks[..., 1], blocks[..., 0]]
    return level


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sum(a * b, axis=1, keepdims=True)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
