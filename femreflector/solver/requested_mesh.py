"""The mesh that the settings ask for, in the coordinates of a scaled domain."""

from functools import partial

import numpy as np

from femreflector.fem.mesh import Mesh, Snap
from femreflector.geometry.outlines import Outline
from femreflector.solver.domain import Domain
from femreflector.solver.settings import SolverSettings


def requested_rings(settings: SolverSettings, default: int) -> int:
    """The rings of the uniform mesh. `mesh_size` is the width of one, over the domain's radius."""
    if not settings.mesh_size:
        return default
    return max(round(1 / settings.mesh_size), 2)


def equivalent_rings(mesh: Mesh) -> float:
    """The rings of a uniform mesh with as many triangles. n rings hold about 6 n²."""
    return float(np.sqrt(len(mesh.triangles) / 6))


def requested_mesh(domain: Domain, settings: SolverSettings, default_rings: int) -> Mesh:
    """The user's own mesh, or else a uniform one."""
    if settings.mesh is None:
        return domain.mesh(requested_rings(settings, default_rings))

    snap = boundary_snap(domain, settings)
    points = domain.from_outline(settings.mesh.points)
    rim = settings.mesh.boundary_vertices
    points[rim] = snap(points[rim])  # a mesh file has rounded them
    return Mesh.curved(points, settings.mesh.triangles, snap)


def boundary_snap(domain: Domain, settings: SolverSettings) -> Snap:
    """The function that moves points onto the boundary of the meshed region."""
    if settings.mesh is None:
        return domain.snap
    # A user's mesh need not be convex, whereas the domain is.
    return partial(_snapped_to, settings.mesh.curve, domain)


def _snapped_to(curve: Outline, domain: Domain, points: np.ndarray) -> np.ndarray:
    return domain.from_outline(curve.snap(domain.to_outline(points)))
