"""The one compensator: the adjustments at assembly that best undo a system's errors."""

from dataclasses import dataclass

import numpy as np

# A share of the budget. An adjustment whose whole travel does less is left alone, as that of a lens
# along a parallel beam is.
UNFELT = 0.1


@dataclass(frozen=True, eq=False)
class Compensator:
    """It sets some of a system's motions by damped least squares.

    Whoever adjusts the system watches some observables, such as where rays land. They are scaled so
    that a change of length 1 uses about the whole budget. For a change r of them, the settings s
    minimise ‖r + J s‖² + ‖penalty × s / travel‖², where J holds their derivatives by the settings.
    """

    places: list[int]  # of the adjusted motions, among all of the system's
    travel: np.ndarray  # the longest of each
    penalty: float = 0.0

    def settings(self, jacobian: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """For J of shape (observables, settings), and one change r or a column for each of many."""
        left, strengths, right = np.linalg.svd(jacobian * self.travel, full_matrices=False)
        felt = strengths > UNFELT
        gains = strengths[felt] / (strengths[felt] ** 2 + self.penalty**2)
        inverse = self.travel[:, None] * right[felt].T * gains
        return -inverse @ (left[:, felt].T @ changes)
