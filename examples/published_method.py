"""The paper's two tests by the paper's own method, with J_I and J_B against the iteration.

The picture goes to published_method.png. The paper has 40,000 and 160,000 nodes. This takes about
1,000 nodes and 200 iterations, unless you give the mesh size and the iterations, as in

    python examples/published_method.py 0.01 200
"""

import sys
from contextlib import suppress

from matplotlib.figure import Figure

import femreflector as fr

mesh_size, iterations = sys.argv[1:] or (0.055, 200)
settings = {"degree": 1, "mesh_size": float(mesh_size), "max_iterations": int(iterations)}
ALPHAS = {"uniform_forward": (0.01, 0.1, 0.5, 0.9), "diode_ring": (0.001, 0.01, 0.1, 0.5)}


def history(name, alpha):
    """What the callback is told after each iteration."""
    steps = []
    # A run that has not come to rest is refused as a design, but its history is still of interest.
    with suppress(fr.ConvergenceError):
        fr.solve(
            fr.example(name), method="published", alpha=alpha, callback=steps.append, **settings
        )
    return steps


figure = Figure(figsize=(10, 7), layout="constrained")
rows = figure.subplots(len(ALPHAS), 2, sharex=True)
for (name, alphas), (interior, boundary) in zip(ALPHAS.items(), rows, strict=True):
    for alpha in alphas:
        steps = history(name, alpha)
        numbers = [step.number for step in steps]
        interior.semilogy(numbers, [step.interior for step in steps], label=f"α = {alpha}")
        boundary.semilogy(numbers, [step.boundary for step in steps])
        last = steps[-1]
        print(f"{name:16} alpha {alpha:<6} J_I {last.interior:.2e}  J_B {last.boundary:.2e}")

    interior.set(title=name, ylabel="$J_I$")
    boundary.set(title=name, ylabel="$J_B$")
    interior.legend()

for axes in rows[-1]:
    axes.set_xlabel("iteration")
figure.savefig("published_method.png")
