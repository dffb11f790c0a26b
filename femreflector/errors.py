"""The errors and the warning that the library raises."""

from typing import Any


class InputError(ValueError):
    """Bad or infeasible input. The message names the key or file, and what would work."""


class NoLayoutError(InputError):
    """No layout was found. A narrower aperture may have one."""


class NoSolutionError(InputError):
    """The solver has reached a map that its equation does not allow."""


class NoFacesError(NoLayoutError, NoSolutionError):
    """No faces have the stated lengths, or none were found. The pipeline adds values that work."""


class ThinLensError(NoFacesError):
    """The faces of a lens come too near to each other. It is `lacking` this much of thickness."""

    def __init__(self, message: str, lacking: float = 0.0) -> None:
        super().__init__(message)
        self.lacking = lacking


class RoughnessError(InputError):
    """The faces scatter nearly all the light, which no other layout would mend."""


class OpaqueLensError(InputError):
    """The lens absorbs nearly all the light, which no other layout would mend."""


class ConvergenceError(RuntimeError):
    """The solver did not reach a usable design.

    Parameters
    ----------
    message : str
        Why, and what would help.
    design : Design or None
        How far it came. It is kept as the attribute `design`.
    """

    def __init__(self, message: str, design: Any = None) -> None:
        super().__init__(message)
        self.design = design


class DesignWarning(UserWarning):
    """A result that was computed, but that should not be trusted without a look."""
