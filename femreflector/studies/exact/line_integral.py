"""A potential from its gradient, by adaptive quadrature along straight lines from one point."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.chebyshev import chebint, chebvander

from femreflector.errors import InputError
from femreflector.studies.exact.solution import MAX_PICARD_ROUNDS, has_settled

# Takes complex points, and gives the gradient there as a function of the potential's own values.
GradientAt = Callable[[np.ndarray], Callable[[np.ndarray], np.ndarray]]

DEGREE = 16
TOLERANCE = 1e-11  # for the error of one panel, as a share of the potential's largest slope
SHORTEST_PANEL = 1e-9  # as a share of its line; the panel that holds a jump ends here

# Chebyshev points with both ends, so that no kink hides between two panels.
_NODES = -np.cos(np.linspace(0, np.pi, DEGREE + 1))
_TO_COEFFICIENTS = np.linalg.inv(chebvander(_NODES, DEGREE))
# From values at the nodes to their integrals from −1 up to each node.
_INTEGRATION = chebvander(_NODES, DEGREE + 1) @ chebint(_TO_COEFFICIENTS, lbnd=-1)


def integrate_from(
    origin: complex, value: float, x: np.ndarray, gradient_at: GradientAt, depends_on_value: bool
) -> np.ndarray:
    """The potential at the flat array of points x, given its `value` at `origin`.

    Each line is crossed in panels, by the Clenshaw–Curtis rule. A panel is halved until the last
    Chebyshev coefficients of the slope no longer show in the integral. So a smooth line takes one
    panel, and a kink in the map costs time but no accuracy.
    """
    values = np.full(len(x), value)
    reached = np.zeros(len(x))  # the share of each line that has been integrated
    widths = np.ones(len(x))
    last_fitted = np.ones(len(x), bool)
    allowed_error = 0.0

    active = np.arange(len(x))
    while active.size:
        shares = reached[active, None] + widths[active, None] * (_NODES + 1) / 2
        chords = x[active, None] - origin
        half_steps = chords * widths[active, None] / 2
        gradient = gradient_at(origin + chords * shares)
        slopes, at_nodes = _across_panel(gradient, half_steps, values[active], depends_on_value)

        allowed_error = allowed_error or TOLERANCE * abs(slopes).max()
        errors = abs(slopes @ _TO_COEFFICIENTS[-3:].T).max(axis=1)
        fits = (errors <= allowed_error) | (widths[active] < SHORTEST_PANEL)
        advancing = active[fits]
        values[advancing] = at_nodes[fits, -1]
        reached[advancing] += widths[advancing]

        # A panel that fits after a halving leaves the kink in its other half, which is halved in
        # turn. After two in a row have fitted, the kink is behind, and the rest is tried at once.
        is_past_kink = fits & last_fitted[active]
        left = 1 - reached[active]
        widths[active] = np.where(is_past_kink, left, widths[active] / np.where(fits, 1, 2))
        widths[active] = np.minimum(widths[active], left)
        last_fitted[active] = fits
        active = active[left > 0]
    return values


def _across_panel(
    gradient: Callable[[np.ndarray], np.ndarray],
    half_steps: np.ndarray,
    start: np.ndarray,
    depends_on_value: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The slope by the nodes' coordinate, and the potential, both indexed [line, node].

    Where the gradient depends on the potential, this is collocation, solved by Picard iteration.
    """
    potential = start[:, None] + np.zeros(len(_NODES))
    for _ in range(MAX_PICARD_ROUNDS):
        slopes = (np.conj(gradient(potential)) * half_steps).real
        previous = potential
        potential = start[:, None] + slopes @ _INTEGRATION.T
        if not depends_on_value or has_settled(potential, previous):
            return slopes, potential
    raise InputError("no faces follow from reference; check that it solves this problem")
