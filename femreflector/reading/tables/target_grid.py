"""What a target's table is turned into, whichever form it has."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Grid:
    values: np.ndarray  # (rows, columns); the columns run along +a1, and the first row is at +a2
    aspect: float  # the width over the height
    reading: str  # one line that tells the user how the file was read
