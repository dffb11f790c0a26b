"""How a problem is to be solved. Every setting has a default that needs no attention."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

from femreflector import checks
from femreflector.errors import InputError
from femreflector.solver.source_mesh import MAX_NODES, SourceMesh, as_source_mesh

DEFAULT_TOLERANCE = 0.002  # the share of misplaced flux to aim for
# A design that misses the default tolerance gets a warning up to this share, and fails beyond it.
USABLE_MISPLACED = 0.01
DEFAULT_DEGREE = 3
METHODS = ("newton", "alternating", "published")
SIDES = ("auto", "source", "target")


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    """How a problem is to be solved. None leaves a choice to the solver.

    Parameters
    ----------
    method : {"newton", "alternating", "published"}
        Gauss–Newton; the alternating method with weights and acceleration; or the paper's
        iteration with nothing added, on one mesh of the source.
    degree : {1, 2, 3}
        Of the elements for the map; 3 by default.
    mesh_size : float
        Asks for one uniform mesh: its edge length over the domain's radius.
    mesh : SourceMesh, skfem.MeshTri, skfem.MeshTri2 or meshio.Mesh
        Your own mesh of the aperture, in x. `read_mesh` reads one from a file.
    tolerance : float
        The share of misplaced flux to aim for; 0.002 by default.
    alpha : float
        From 0 to 1: the weight of the interior against the boundary. The default is 0.5, and the
        paper's 0.1 for "published".
    max_iterations : int
        The most iterations of each solve on one mesh. "published" runs exactly so many, and 200
        by default.
    side : {"auto", "source", "target"}
        Where the mesh lies.
    refine : bool
        With False, the solver works on the given `mesh` or `mesh_size`, and on no other mesh.
    """

    method: str = "newton"
    degree: int | None = None
    mesh_size: float | None = None
    mesh: SourceMesh | None = None
    tolerance: float | None = None
    alpha: float | None = None
    max_iterations: int | None = None
    side: str = "auto"
    refine: bool = True

    def __post_init__(self) -> None:
        share = partial(checks.positive, below=1)
        checks.fields(
            self,
            "solver.",
            method=partial(checks.choice, options=METHODS),
            side=partial(checks.choice, options=SIDES),
            degree=partial(checks.integer, low=1, high=3),
            max_iterations=partial(checks.integer, low=1, high=10**7),
            refine=checks.boolean,
            tolerance=share,
            alpha=share,
            mesh_size=checks.positive,
        )

        if self.mesh_size is not None:
            self._check_node_count()
        if self.mesh is not None:
            checks.store(self, mesh=as_source_mesh(self.mesh))
        if self.mesh is not None and self.mesh_size is not None:
            raise InputError("give solver.mesh or solver.mesh_size, not both")
        if self.mesh is not None and self.side == "target":
            raise InputError('solver.mesh lies on the source; leave out solver.side = "target"')
        if self.method == "published" and self.side == "target":
            raise InputError('solver.method = "published" meshes the source; leave out solver.side')

    def changed(self, **settings: Any) -> "SolverSettings":
        """A copy with new values for these fields. An unknown one raises InputError."""
        names = [setting.name for setting in fields(self)]
        for name in settings:
            if name not in names:
                raise InputError(f"unknown setting {name!r}; {checks.suggestion(name, names)}")
        return replace(self, **settings)

    @property
    def is_adaptive(self) -> bool:
        """Whether the mesh is refined until the tolerance is met."""
        return self.refine and self.mesh_size is None and self.method != "published"

    @property
    def finer_mesh_advice(self) -> str:
        """How to misplace less, where the mesh is not adapted."""
        if self.method == "published":
            return 'use a finer mesh, or solver.method = "newton" with no solver.mesh_size'
        if not self.refine:
            return "use a finer mesh, or leave out solver.refine and solver.mesh_size"
        return "use a finer mesh: make solver.mesh_size smaller, or leave it out"

    @property
    def element_degree(self) -> int:
        return self.degree or DEFAULT_DEGREE

    @property
    def aim(self) -> float:
        """The misplaced share to aim for."""
        return self.tolerance or DEFAULT_TOLERANCE

    def _check_node_count(self) -> None:
        assert self.mesh_size is not None
        # A disc meshed with n = 1 / mesh_size rings has about 3 (n × degree)² nodes.
        smallest = self.element_degree * math.sqrt(3.2 / MAX_NODES)
        if self.mesh_size < smallest:
            raise InputError(
                f"solver.mesh_size is {self.mesh_size:g}, which passes the limit of "
                f"{MAX_NODES:,} nodes; use {smallest * 1.05:.2g} or more"
            )
