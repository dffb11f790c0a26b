"""The one compensator: the adjustments at assembly that best undo a system's errors."""

from dataclasses import dataclass

import numpy as np

# An adjustment whose whole travel uses less than this share of the budget is left alone. Moving a
# lens along a parallel beam is one such.
LEAST_EFFECT = 0.1


@dataclass(frozen=True, eq=False)
class Compensator:
    """Sets some of a system's motions by damped least squares.

    Whoever adjusts the system watches some observables, such as where rays land. They are scaled so
    that a change of length 1 uses about the whole budget. For a change r of them, the settings s
    minimise ‖r + J s‖² + ‖penalty × s / travel‖², where J holds their derivatives by the settings.
    """

    places: list[int]  # the indices of the adjusted motions, among all of the system's
    travel: np.ndarray  # the longest travel of each adjusted motion
    penalty: float = 0.0

    def settings(self, jacobian: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The settings s, by a truncated singular value decomposition with Tikhonov damping.

        `jacobian` is J, of shape (observables, settings). `changes` is one r, or a matrix with a
        column for each of many. The result then has a column for each too.
        """
        left, singular_values, right = np.linalg.svd(jacobian * self.travel, full_matrices=False)
        effective = singular_values > LEAST_EFFECT
        gains = singular_values[effective] / (singular_values[effective] ** 2 + self.penalty**2)
        to_settings = self.travel[:, None] * right[effective].T * gains
        return -to_settings @ (left[:, effective].T @ changes)
