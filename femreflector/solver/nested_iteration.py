"""Nested iteration: continuation on a coarse mesh, then each solution starts a finer one."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from femreflector.errors import NoSolutionError
from femreflector.fem.field import Field
from femreflector.fem.mesh import Mesh
from femreflector.fem.space import Space
from femreflector.fem.threads import one_blas_thread
from femreflector.geometry.bins import misplaced_share
from femreflector.geometry.outlines import Polygon
from femreflector.geometry.statistics import largest
from femreflector.solver.alternating import alternate
from femreflector.solver.estimate import misplaced_by_element
from femreflector.solver.functional import ROUNDING, Functional, Minimum
from femreflector.solver.gauss_newton import gauss_newton
from femreflector.solver.history import Level
from femreflector.solver.potential import carried_over, solve_potential
from femreflector.solver.scaled_problem import ScaledProblem
from femreflector.solver.settings import USABLE_MISPLACED
from femreflector.solver.transport_problem import MapSolution, Reweighting, TransportProblem

logger = logging.getLogger(__name__)

METHODS = {"newton": gauss_newton, "alternating": alternate}
DEFAULT_ALPHA = 0.5
DEFAULT_DEGREE = 3
COARSE_RINGS = 6
# The error that an iteration may leave, as a share of the discretisation's.
ROUGHLY = 0.5
FULLY = 1e-3
IN_PASSING = 3.0  # a stage on the way only has to lead to the next
SHORTEST_STAGE = 1 / 16  # of the continuation; one that still fails is left to the finer meshes
HOPELESS = 0.3  # misplaced on the coarse mesh: the map is no solution at all
MOST_ROUNDS = 12  # of a solve with the potential held; each gains about a digit
SETTLED = 0.1  # of the tolerance: the flux that a change of the losses may move, and be ignored
BLUR = 0.4  # of a rough image's density, in element sizes


@dataclass(frozen=True, eq=False)
class Iteration:
    """What a callback is told after each iteration."""

    side: str
    stage: float  # of the continuation: 1 is the real problem
    number: int  # from 1, in each solve on one mesh
    functional: float  # J
    map_field: Field  # as on a MapSolution


Callback = Callable[[Iteration], object]


def functional_for(
    problem: TransportProblem,
    transport: ScaledProblem,
    space: Space,
    m: np.ndarray,
    accuracy: float = FULLY,
) -> Functional:
    """J as the problem's settings ask for it, with its weights and any held potential from m."""
    if not transport.equation.separable:
        transport = solve_potential(transport, space.field(m), 1.0, accuracy)
    return _functional(problem, transport, space, m)


def _functional(
    problem: TransportProblem, transport: ScaledProblem, space: Space, m: np.ndarray
) -> Functional:
    relaxed = problem.settings.method == "newton" and transport.domain.rough
    return Functional(transport, space, m, problem.settings.alpha or DEFAULT_ALPHA, relaxed)


class NestedIteration:
    """It starts with the solution on a coarse mesh."""

    @one_blas_thread()
    def __init__(
        self,
        problem: TransportProblem,
        transport: ScaledProblem,
        rings: int,
        callback: Callback | None = None,
        reweighting: Reweighting | None = None,
    ) -> None:
        self.callback = callback
        self.reweighting = reweighting
        self.next_problem: TransportProblem | None = (
            None  # for the next solve, while the losses still change
        )
        self.problem = problem
        self.transport = replace(transport, blur=BLUR / rings)
        self.degree = problem.settings.degree or DEFAULT_DEGREE
        self.history: tuple[Level, ...] = ()
        self.began = time.perf_counter()
        space = transport.domain.space(transport.domain.mesh(rings), self.degree)
        m = self._continuation(space)
        self._accept(space, m)
        self._check(self.m, self.estimate.misplaced > HOPELESS)
        self._find_losses()

    def _check(self, m: Field, hopeless: bool = False) -> None:
        transport = self.transport
        corners = m.mesh.triangles
        x, z = transport.ray(m.mesh.points[corners], m.values[corners])
        held = transport.lagged_potential.values[corners] if transport.lagged_potential else None
        transport.equation.check_map(transport.side, x, z, held, hopeless)

    def _continuation(self, space: Space) -> np.ndarray:
        """From uniform densities on tiny domains to the real problem, in steps that converge."""
        transport = self.transport
        m = transport.first_guess(space.nodes)
        stage = 0.0
        contrast = transport.source.contrast * transport.target.contrast
        step = 1 / np.ceil(max(np.log(contrast) / 3, 1))
        while stage < 1:
            ahead = 1.0 if stage + step > 1 - 1e-9 else stage + step
            accuracy = ROUGHLY if ahead == 1 else IN_PASSING
            last_try = step < SHORTEST_STAGE or self.problem.settings.max_iterations
            try:
                start = functional_for(
                    self.problem, replace(transport, stage=ahead), space, m, accuracy
                )
                minimum = self._minimise(start, accuracy)
            except NoSolutionError:
                if last_try:
                    raise
                minimum = None
            if minimum and (minimum.converged or last_try):
                stage = ahead
                m = minimum.state.m
                transport = self.transport
                if transport.lagged_potential:  # rays only get steeper as the stages go on
                    self._check(space.field(m))
            else:
                step = (ahead - stage) / 2
        return m

    @one_blas_thread()
    def solve_on(self, mesh: Mesh, accuracy: float = ROUGHLY, blur: float | None = None) -> None:
        """Solve on a finer mesh, starting from the map so far."""
        if self.next_problem:
            self.problem = self.next_problem
            self.transport = self.transport.with_source(self.next_problem)
        blur = self.transport.blur / 2 if blur is None else blur
        space = self.transport.domain.space(mesh, self.degree)
        held = self.transport.lagged_potential
        transport = replace(
            self.transport,
            blur=blur,
            lagged_potential=held and carried_over(held, Space(mesh, held.degree)),
        )
        m = carried_over(self.m, space).values
        minimum = self._minimise(_functional(self.problem, transport, space, m), accuracy)
        self._accept(space, minimum.state.m)
        self._find_losses()

    def solve_again(self) -> None:
        """On the same mesh, for the losses of the map so far."""
        self.solve_on(self.m.mesh, blur=self.transport.blur)

    def _find_losses(self) -> None:
        """They depend so weakly on the map that each solve gains a digit or more."""
        if not self.reweighting:
            return
        problem = self.reweighting(self.solution())
        aim = self.problem.settings.aim
        x, weights = problem.source_outline.quadrature(32)
        old, new = (weights * each.source_density(x) for each in (self.problem, problem))
        changed = misplaced_share(new / new.sum() - old / old.sum()) > SETTLED * aim
        levels = sum(level.misplaced is not None for level in self.history)
        self.next_problem = problem if changed and levels <= MOST_ROUNDS else None
        if not self.next_problem and self.estimate.misplaced <= max(USABLE_MISPLACED, aim):
            self.reweighting = None  # finer meshes will hardly turn the rays

    def snap(self, points: np.ndarray) -> np.ndarray:
        """To the boundary of the meshed region. A user's mesh need not be convex."""
        domain = self.transport.domain
        given = self.problem.settings.mesh
        if given is None:
            return domain.snap(points)
        return domain.from_outline(given.curve.snap(domain.to_outline(points)))

    def refined(self, errors: np.ndarray | None, share: float = 0.7) -> Mesh:
        """Cut all elements, or the fewest that hold a share of the errors."""
        if errors is None:
            return self.m.mesh.refined(self.snap)
        # The power gives a little more to the few elements that hold a thin layer.
        marked = largest(errors**1.25, share, fewest=len(errors) // 20)
        # Edges are measured on the graph of the map, so elements grow thin where it stretches.
        mesh = self.m.mesh
        transport = self.transport
        lengths = np.hypot(
            mesh.lengths(mesh.points, transport.domain.covariance),
            mesh.lengths(self.m.values, transport.image.covariance),  # vertices are numbered first
        )
        return mesh.refined(self.snap, marked, lengths)

    @property
    def out_of_iterations(self) -> bool:
        """Whether the user's limit has cut the last solve short."""
        return bool(self.problem.settings.max_iterations) and not self.history[-1].converged

    @property
    def stalled(self) -> bool:
        """Whether the last four refinements have gained less than a tenth."""
        misplaced = [level.misplaced for level in self.history if level.misplaced is not None]
        return len(misplaced) > 4 and not min(misplaced[-4:]) < 0.9 * min(misplaced[:-4])

    def _minimise(self, functional: Functional, accuracy: float) -> Minimum:
        settings = self.problem.settings
        began = time.perf_counter()
        transport = functional.transport
        space = functional.space
        self.kappa = functional.kappa
        self.accuracy = accuracy

        def watch(m: np.ndarray, values: list[float]) -> None:
            if self.callback:
                field = transport.unscaled(space.field(m))
                number = len(values) - 1
                self.callback(Iteration(transport.side, transport.stage, number, values[-1], field))

        values: tuple[float, ...] = ()
        for _ in range(MOST_ROUNDS):
            minimum = METHODS[settings.method](functional, accuracy, settings.max_iterations, watch)
            values += minimum.values[bool(values) :]
            if transport.equation.separable or not minimum.converged:
                break
            # The new map has moved the faces, and with them C.
            state = minimum.state
            transport = solve_potential(transport, space.field(state.m), self.kappa, accuracy / 10)
            if functional.distance(state, transport) <= accuracy**2 * values[-1] + ROUNDING:
                break
            functional = _functional(self.problem, transport, space, state.m)
        else:
            minimum = replace(minimum, converged=False)
        seconds = time.perf_counter() - began
        self.transport = transport
        self.history += (
            Level(space.size, float(transport.stage), values, seconds, minimum.converged),
        )
        return minimum

    def _accept(self, space: Space, m: np.ndarray) -> None:
        self.m = space.field(m)
        self.estimate = misplaced_by_element(self.transport, self.m)
        level = replace(self.history[-1], misplaced=self.estimate.misplaced)
        self.history = (*self.history[:-1], level)
        logger.info(
            f"{level.nodes:,} nodes on the {self.transport.side}: "
            f"about {100 * self.estimate.misplaced:.2g}% misplaced"
        )

    @one_blas_thread()
    def solution(self) -> MapSolution:
        """The map so far and its potential, in x and z."""
        transport = self.transport
        m = self.m
        bright = transport.source.outline
        corners = bright.vertices if transport.left_out and isinstance(bright, Polygon) else ()
        field = transport.unscaled(m)
        if transport.equation.separable or not self.history[-1].converged:
            transport = solve_potential(transport, m, self.kappa, self.accuracy / 10)
        potential = transport.lagged_potential
        assert potential is not None
        if not transport.equation.separable:
            self._check(m)  # finer elements reach further into the corners
        return MapSolution(
            self.problem,
            transport.side,
            field,
            Field(field.mesh, m.degree + 1, potential.values),
            self.history,
            self.estimate.misplaced,
            time.perf_counter() - self.began,
            map_jumps=transport.target.has_dark_edges,
            bright_part=corners,
        )
