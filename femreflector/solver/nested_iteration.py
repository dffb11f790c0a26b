"""Nested iteration: continuation solves on a coarse mesh, and each map starts a finer solve."""

import logging
import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from femreflector.errors import NoSolutionError
from femreflector.fem.mesh import Mesh
from femreflector.fem.space import Space
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.statistics import largest
from femreflector.solver.alternating import alternate
from femreflector.solver.callback import Callback, Iteration, PointMap
from femreflector.solver.estimate import misplaced_by_element
from femreflector.solver.functional import Functional, Minimum, State, Watch
from femreflector.solver.gauss_newton import gauss_newton
from femreflector.solver.history import Level
from femreflector.solver.potential import carried_over, solve_potential
from femreflector.solver.requested_mesh import boundary_snap, equivalent_rings
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.settings import USABLE_MISPLACED
from femreflector.solver.snapshot import Snapshot
from femreflector.solver.transport_problem import (
    MAX_REWEIGHTINGS,
    MapSolution,
    Reweighting,
    TransportProblem,
)

logger = logging.getLogger(__name__)

METHODS = {"newton": gauss_newton, "alternating": alternate}
DEFAULT_ALPHA = 0.5
COARSE_RINGS = 6  # the coarse mesh has about 6 × 6² triangles

# Values of the accuracy ε: the error that an iteration may leave, over that of the discretisation.
FULLY = 1e-3  # on a mesh that the user asks for
ROUGHLY = 0.5  # while the mesh is adapted
IN_PASSING = 3.0  # where a solve only has to lead to the next

# A continuation step shorter than this is accepted even if it fails, and left to the finer meshes.
SHORTEST_STEP = 1 / 16
HOPELESS = 0.3  # a coarse map that misplaces more than this share is no solution at all
MAX_POTENTIAL_UPDATES = 12  # in one solve with a lagged potential; each gains about a digit
# A solve from the user's start has failed if σ C Dm is not positive over more than this share of
# the domain. A map of the other branch can carry the flux as wanted, and still be no solution.
MOST_REVERSED = 0.1
BLUR = 0.4  # the width, in coarse elements, over which a rough image's density is first smoothed


def functional_for(
    problem: TransportProblem,
    scaled: ScaledProblem,
    space: Space,
    m: np.ndarray,
    accuracy: float = FULLY,
) -> Functional:
    """J as the problem's settings ask for it, starting from the map with the nodal values m.

    If C depends on the potential, the potential of that map is found first, to this `accuracy`.
    """
    if not scaled.equation.separable:
        scaled = solve_potential(scaled, space.field(m), kappa=1.0, accuracy=accuracy)
    return _functional(problem, scaled, space, m)


def _functional(
    problem: TransportProblem, scaled: ScaledProblem, space: Space, m: np.ndarray
) -> Functional:
    """J as the problem's settings ask for it, with the lagged potential that `scaled` has."""
    alpha = problem.settings.alpha or DEFAULT_ALPHA
    relaxed = problem.settings.method == "newton" and scaled.domain.rough
    return Functional(scaled, space, m, alpha, relaxed=relaxed)


class NestedIteration:
    """A sequence of solves on finer and finer meshes, with the mesh on one side.

    Creating it solves on a first mesh, which is given in the scaled domain, or by its number of
    rings. The caller chooses each further mesh, and passes it to `solve_on`. `m`, `scaled` and
    `estimate` always belong to the latest level.
    """

    @one_blas_thread()
    def __init__(
        self,
        problem: TransportProblem,
        scaled: ScaledProblem,
        first_mesh: Mesh | int,
        callback: Callback | None = None,
        reweighting: Reweighting | None = None,
    ) -> None:
        if isinstance(first_mesh, int):
            rings: float = first_mesh
            first_mesh = scaled.domain.mesh(first_mesh)
        else:
            rings = equivalent_rings(first_mesh)

        self.problem = problem
        self.scaled = replace(scaled, blur=BLUR / rings)
        self.snap = boundary_snap(scaled.domain, problem.settings)
        self.degree = problem.settings.element_degree
        self.history: tuple[Level, ...] = ()
        # The problem that the next level will solve, while the source density still changes.
        self.next_problem: TransportProblem | None = None
        self._callback = callback
        self._reweighting = reweighting
        self._began = time.perf_counter()

        space = scaled.domain.space(first_mesh, self.degree)
        m = self._from_start(space)
        if m is None:
            m = self._continuation(space)
        self._accept(space, m)
        self.scaled.check_map(self.m, hopeless=self.estimate.misplaced > HOPELESS)
        self._reweight()

    def _from_start(self, space: Space) -> np.ndarray | None:
        """The map that the user's first guess leads to, or None if there is none or it fails."""
        if self.problem.start is None:
            return None

        scaled = self.scaled
        guess = _scaled_start(self.problem, scaled, space)
        with suppress(NoSolutionError):
            minimum = self._minimise(functional_for(self.problem, scaled, space, guess), ROUGHLY)
            m = minimum.state.m
            is_cut_short = not minimum.converged and self.problem.settings.max_iterations
            if is_cut_short or (minimum.converged and self._is_plausible(space, minimum.state)):
                return m

        logger.info("the start has failed, so the continuation takes over")
        self.scaled = scaled
        return None

    def _is_plausible(self, space: Space, state: State) -> bool:
        reversed_area = space.cells.integrate(state.conformal.real <= 0) / np.pi
        misplaced = misplaced_by_element(self.scaled, space.field(state.m)).misplaced
        return reversed_area <= MOST_REVERSED and misplaced <= HOPELESS

    def _continuation(self, space: Space) -> np.ndarray:
        """Continuation, from uniform densities on tiny domains to the real problem.

        Each stage starts from the map of the one before, and a step that fails is halved. Returns
        the nodal values of the last map.
        """
        solved = self.scaled
        m = solved.first_guess(space.nodes)

        # Equal steps, each of which multiplies the two densities' joint contrast by at most e³.
        contrast = solved.source.contrast * solved.target.contrast
        step = 1 / np.ceil(max(np.log(contrast) / 3, 1))

        stage = 0.0
        while stage < 1:
            next_stage = 1.0 if stage + step > 1 - 1e-9 else stage + step
            is_last_try = step < SHORTEST_STEP or bool(self.problem.settings.max_iterations)
            next_m = self._try_stage(replace(solved, stage=next_stage), space, m, is_last_try)
            if next_m is None:
                step = (next_stage - stage) / 2
                continue

            stage = next_stage
            m = next_m
            solved = self.scaled
            if solved.lagged_potential is not None:
                # A map that the equation refuses now only gets worse as the stages go on.
                solved.check_map(space.field(m))
        return m

    def _try_stage(
        self, scaled: ScaledProblem, space: Space, m: np.ndarray, is_last_try: bool
    ) -> np.ndarray | None:
        """The map of one stage, starting from m, or None if a shorter step should be tried."""
        accuracy = ROUGHLY if scaled.stage == 1 else IN_PASSING
        try:
            functional = functional_for(self.problem, scaled, space, m, accuracy)
            minimum = self._minimise(functional, accuracy)
        except NoSolutionError:
            if is_last_try:
                raise
            return None
        if minimum.converged or is_last_try:
            return minimum.state.m
        return None

    @one_blas_thread()
    def solve_on(self, mesh: Mesh, accuracy: float = ROUGHLY, blur: float | None = None) -> None:
        """Solve on a finer mesh, starting from the map so far. By default, the blur is halved."""
        if self.next_problem is not None:
            self.problem = self.next_problem
            self.scaled = self.scaled.with_source(self.next_problem)
        if blur is None:
            blur = self.scaled.blur / 2

        space = self.scaled.domain.space(mesh, self.degree)
        potential = self.scaled.lagged_potential
        if potential is not None:
            potential = carried_over(potential, Space(mesh, potential.degree))
        scaled = replace(self.scaled, blur=blur, lagged_potential=potential)
        m = carried_over(self.m, space).values

        minimum = self._minimise(_functional(self.problem, scaled, space, m), accuracy)
        self._accept(space, minimum.state.m)
        self._reweight()

    def solve_again(self) -> None:
        """Solve on the same mesh, for the source density that the map so far calls for."""
        self.solve_on(self.m.mesh, blur=self.scaled.blur)

    def _minimise(self, functional: Functional, accuracy: float) -> Minimum:
        """Minimise J on one mesh, and record that solve in `history` and in `scaled`.

        If C depends on the potential, a fixed-point iteration surrounds the method. Each round
        minimises J with the potential lagged, and then finds the new map's potential. With C′ as
        the matrix for that potential, and ε = `accuracy`, the rounds stop when

            α ½ ∫ ω² ‖(C′ − C) Dm‖² ≤ ε² J + rounding.
        """
        began = time.perf_counter()
        settings = self.problem.settings
        method = METHODS[settings.method]
        scaled = functional.scaled
        space = functional.space
        self._kappa = functional.kappa
        self._accuracy = accuracy

        values: tuple[float, ...] = ()
        for _ in range(MAX_POTENTIAL_UPDATES):
            minimum = method(functional, accuracy, settings.max_iterations, self._watch(functional))
            if values:
                values += minimum.values[1:]  # a later round's starting J is no iteration
            else:
                values = minimum.values
            if scaled.equation.separable or not minimum.converged:
                break

            state = minimum.state
            scaled = solve_potential(scaled, space.field(state.m), self._kappa, accuracy / 10)
            change = functional.change_from_potential(state, scaled)
            if change <= accuracy**2 * values[-1] + functional.rounding:
                break
            functional = _functional(self.problem, scaled, space, state.m)
        else:
            minimum = replace(minimum, converged=False)

        level = Level(
            nodes=space.size,
            stage=float(scaled.stage),
            functional=values,
            seconds=time.perf_counter() - began,
            converged=minimum.converged,
        )
        self.history += (level,)
        self.scaled = scaled
        return minimum

    def _watch(self, functional: Functional) -> Watch | None:
        """The function by which a method reports each iteration to the callback, if any."""
        callback = self._callback
        if not callback:
            return None
        scaled = functional.scaled
        solved_part = scaled.source.outline if scaled.left_out else None

        def watch(state: State, values: list[float]) -> None:
            map_field = scaled.unscaled(functional.space.field(state.m))
            interior, boundary = functional.interior_and_boundary(state)
            iteration = Iteration(
                side=scaled.side,
                stage=scaled.stage,
                number=len(values) - 1,
                functional=values[-1],
                map_field=map_field,
                interior=interior,
                boundary=boundary,
                map=PointMap(self.problem, scaled.side, map_field, solved_part),
            )
            callback(iteration)

        return watch

    def _accept(self, space: Space, m: np.ndarray) -> None:
        """Make m the map so far, and add its error estimate to the last entry of the history."""
        self.m = space.field(m)
        self.estimate = misplaced_by_element(self.scaled, self.m)
        level = replace(self.history[-1], misplaced=self.estimate.misplaced)
        self.history = (*self.history[:-1], level)
        logger.info(
            f"{level.nodes:,} nodes on the {self.scaled.side}: "
            f"about {100 * self.estimate.misplaced:.2g}% misplaced"
        )

    def _reweight(self) -> None:
        """One step of the fixed-point iteration for a source density that depends on the map.

        The dependence is so weak that each level gains a digit or more. The next level takes the
        new density, unless it hardly differs.
        """
        if not self._reweighting:
            return
        reweighted = self._reweighting(self.solution())
        has_changed = self.problem.differs_in_source(reweighted)
        if has_changed and len(self._estimates) <= MAX_REWEIGHTINGS:
            self.next_problem = reweighted
            return
        self.next_problem = None
        if self.estimate.misplaced <= max(USABLE_MISPLACED, self.problem.settings.aim):
            self._reweighting = None  # finer meshes will hardly change a map that is this good

    def refined_uniformly(self) -> Mesh:
        """The latest mesh, with every element cut into four."""
        return self.m.mesh.refined(self.snap)

    def refined_adaptively(self, errors: np.ndarray, share: float = 0.7) -> Mesh:
        """The latest mesh after Dörfler marking and longest-edge bisection.

        It marks the fewest elements that hold `share` of Σ errors^1.25, but at least one in 20. The
        power gives a little more weight to the few elements that hold a thin layer.
        """
        marked = largest(errors**1.25, share, fewest=len(errors) // 20)

        # Edges are measured on the graph of the map, so elements grow thin where it stretches.
        mesh = self.m.mesh
        in_domain = mesh.lengths(mesh.points, self.scaled.domain.covariance)
        # The nodal values serve as the images of the vertices, since those are numbered first.
        in_image = mesh.lengths(self.m.values, self.scaled.image.covariance)
        return mesh.refined(self.snap, marked, lengths=np.hypot(in_domain, in_image))

    @property
    def nodes(self) -> int:
        return self.history[-1].nodes

    @property
    def needs_reweighting(self) -> bool:
        """Whether the map so far calls for another source density than it was solved for."""
        return self.next_problem is not None

    @property
    def out_of_iterations(self) -> bool:
        """Whether the user's limit has cut the last solve short."""
        return bool(self.problem.settings.max_iterations) and not self.history[-1].converged

    @property
    def stalled(self) -> bool:
        """Whether the best estimate of the last four levels is ≥ 0.9 × the best one before them."""
        estimates = self._estimates
        if len(estimates) <= 4:
            return False
        has_gained = min(estimates[-4:]) < 0.9 * min(estimates[:-4])
        return not has_gained

    @property
    def _estimates(self) -> list[float]:
        """The misplaced share of each level so far. The early stages of continuation have none."""
        return [level.misplaced for level in self.history if level.misplaced is not None]

    def snapshot(self) -> Snapshot:
        """The latest level, in a form that further solves leave alone."""
        return Snapshot(
            problem=self.problem,
            scaled=self.scaled,
            m=self.m,
            estimate=self.estimate,
            history=self.history,
            kappa=self._kappa,
            accuracy=self._accuracy,
            needs_reweighting=self.needs_reweighting,
            began=self._began,
        )

    def solution(self) -> MapSolution:
        """The map so far and its potential, in x and z."""
        return self.snapshot().solution()


def _scaled_start(problem: TransportProblem, scaled: ScaledProblem, space: Space) -> np.ndarray:
    """The nodal values of the user's first guess, or of its inverse if the target is meshed."""
    assert problem.start is not None
    source = scaled.source
    source_space = space
    if scaled.side == "target":
        source_space = Space(source.mesh(2 * COARSE_RINGS), degree=3)

    z = problem.z_of(problem.start(source.to_outline(source_space.nodes)))
    images = (z - scaled.target.centre) / scaled.target.radius
    if scaled.side == "source":
        return images
    return source_space.field(images).invert(space.nodes)
