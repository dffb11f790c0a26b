"""The least-squares solver: from a TransportProblem to a MapSolution. It knows no optics.

docs/method.md derives the method and defines its symbols. "Flux" is the mass that is transported.
From the outermost loop inwards, the modules are:

    adaptivity        the choice of the meshed side, and adaptive refinement
    nested_iteration  continuation on a coarse mesh, and the solves on finer ones
    gauss_newton      the default method of minimising J on one mesh
    alternating       the paper's steps on that J, with acceleration
    functional        J itself, whose weak forms stand in `forms`
    scaled_problem    the equation and the densities, on domains of the area of the unit disc

published.py stands beside all these. It is the paper's iteration with nothing added.
"""
