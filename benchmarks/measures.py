"""Each measure takes a scale for its sizes, and yields rows of the table.

These are the measures of the solver, the tracer and `clear`.
"""

import subprocess
import sys
import tempfile
from functools import partial

import baselines
import numpy as np
from binning import misplaced
from meters import Rows, in_new_process, peak_megabytes, timed

import femreflector as fr
from femreflector.fem.field import Field

TOLERANCES = (0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 5e-5, 2e-5, 1e-5, 5e-6, 2e-6)
PIECES = 1_000_000
HARD_TARGETS = ("led_square", "led_letter", "led_cross", "diode_line", "diode_dark_ring")


def _solved(name: str, **settings: float) -> fr.Design:
    """From a new Problem, so that nothing is cached from an earlier run."""
    return fr.solve(fr.example(name), **settings)


def _with_mirrors(name: str) -> fr.Design:
    design = _solved(name)
    _ = design.mirrors
    return design


def against_paper(name: str, nodes: int, alpha: float, scale: float) -> Rows:
    problem = fr.example(name)

    def score(field: Field, side: str) -> tuple[float, float]:
        """The misplaced share, and how much it changes with a quarter of the triangles."""
        pieces = max(int(scale * PIECES), 4 * len(field.mesh.triangles))
        fine, coarse = (misplaced(problem, field, side, n) for n in (pieces, pieces // 4))
        return fine, abs(fine - coarse)

    def loosest_solve_below(share: float) -> tuple[float, fr.Design, float, float]:
        """The tolerance, the design, and its score."""
        last_mesh = None
        for tolerance in TOLERANCES:
            design = _solved(name, tolerance=tolerance)
            if (design.side, design.nodes) == last_mesh:
                continue
            last_mesh = design.side, design.nodes
            ours, noise = score(design.map_field, design.side)
            if ours + noise < share:
                return tolerance, design, ours, noise
        raise RuntimeError(f"no tolerance misplaces less than {share:.2g} on {name}")

    steps = baselines.published_steps(problem, scale * nodes, alpha)
    stops = {
        "as in the paper": steps[-1],
        "stopped once converged": baselines.first_converged(steps),
    }
    for stop, step in stops.items():
        theirs, their_noise = score(step.map_field, "source")
        tolerance, design, ours, noise = loosest_solve_below(theirs - their_noise)
        fast = timed(partial(_solved, name, tolerance=tolerance))[0]
        yield (
            f"The published method on {name}, {stop}",
            f"{step.seconds:.1f} s, {len(step.map_field.values):,} nodes, "
            f"{step.number} iterations; {100 * theirs:.5f} +/- {100 * their_noise:.5f}% misplaced",
            f"{fast:.2f} s, {design.nodes:,} nodes, tolerance {tolerance:g}; "
            f"{100 * ours:.5f} +/- {100 * noise:.5f}% misplaced",
            f"{step.seconds / fast:.0f} times faster",
        )


def _radial_problem() -> fr.Problem:
    layout = fr.Layout(target_distance=20, reduced_path_length=15, first_mirror_distance=10)
    return fr.Problem(fr.Lambertian(half_angle=40), fr.Target(fr.Disc(2)), layout)


def against_pot(scale: float) -> Rows:
    x, emd, landing = baselines.discrete_transport(_radial_problem(), int(4000 * scale))
    exact = fr.radial_solution(_radial_problem()).map(x)

    def error(y: np.ndarray) -> float:
        return np.sqrt(((y - exact) ** 2).sum(axis=1).mean()) / 2

    slow, plan = timed(emd)
    for rings in range(3, 33):
        fast, design = timed(lambda n=rings: fr.solve(_radial_problem(), mesh_size=1 / n))
        if (ours := error(design.map(x))) < 1e-6:
            break
    yield (
        "POT's `emd` on the radial problem",
        f"{slow:.2f} s, {len(x):,} points; map error {error(landing(plan)):.1e}",
        f"{fast:.2f} s, {design.nodes:,} nodes; map error {ours:.1e}",
        f"{slow / fast:.0f} times faster",
    )


def whole_command(scale: float) -> Rows:
    unknowns, factorise = baselines.elasticity_factorisation()
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "femreflector", "design", "--example", "diode_ring"]
        command += ["--no-trace", "--out", out]
        unit = timed(factorise)[0]
        seconds = timed(lambda: subprocess.run(command, check=True, capture_output=True))[0]
        unit = min(unit, timed(factorise)[0])
        share = fr.trace(fr.load(out), rays=int(4e6 * scale)).misplaced
    yield (
        "`design --example diode_ring --no-trace`",
        f"{unit:.3f} s to factor {unknowns:,} unknowns",
        f"{seconds:.2f} s; {share:.2%} misplaced",
        f"{seconds / unit:.1f} factorisations",
    )


def _one_mesh(nodes: float) -> tuple[int, float, float]:
    before = peak_megabytes()  # the imports, which would flatter the ratio
    size = 1 / baselines.rings_for(nodes, 3)
    seconds, count = timed(lambda: _solved("uniform_skew", degree=3, mesh_size=size).nodes)
    return count, seconds, peak_megabytes() - before


def growth(scale: float) -> Rows:
    small, large = (in_new_process(_one_mesh, scale * nodes) for nodes in (30_000, 300_000))
    _, time, memory = np.divide(large, small)
    yield (
        "Ten times the nodes",
        *("{:,} nodes: {:.1f} s, {:,.0f} MB".format(*figures) for figures in (small, large)),
        f"{time:.1f} times the time, {memory:.1f} times the memory",
    )


def _one_trace(folder: str, rays: int) -> tuple[float, float]:
    design = fr.load(folder)
    _ = design.mirrors
    return timed(lambda: fr.trace(design, rays=rays))[0], peak_megabytes()


def many_rays(scale: float) -> Rows:
    rays = int(1e7 * scale)
    with tempfile.TemporaryDirectory() as folder:
        fr.save(_solved("diode_ring"), f"{folder}/design.npz")
        seconds, memory = in_new_process(_one_trace, folder, rays)
    yield (
        f"Tracing {rays:,} rays through diode_ring",
        "",
        f"{seconds:.1f} s, {rays / seconds / 1e6:.2f} million rays a second",
        f"{memory:,.0f} MB",
    )


def hard_targets(scale: float) -> Rows:
    unit = timed(partial(_with_mirrors, "diode_ring"))[0]
    for name in HARD_TARGETS[: max(int(scale * len(HARD_TARGETS)), 1)]:
        seconds, design = timed(partial(_with_mirrors, name))
        share = fr.trace(design, rays=int(4e6 * scale)).misplaced
        yield (
            f"{name} against diode_ring",
            f"{unit:.2f} s",
            f"{seconds:.2f} s; {share:.2%} misplaced",
            f"{seconds / unit:.1f} times as long",
        )


def clearing(scale: float) -> Rows:
    unit = timed(partial(_solved, "blocked"))[0]
    meshed = timed(partial(_with_mirrors, "blocked"))[0]
    seconds = timed(lambda: fr.clear(fr.example("blocked")))[0]
    yield (
        "`clear` on blocked",
        f"{unit:.2f} s to solve; {meshed:.2f} s with the mirrors' meshes",
        f"{seconds:.2f} s",
        f"{seconds / unit:.1f} solves; {seconds / meshed:.1f} with the meshes",
    )
