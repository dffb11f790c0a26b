"""The public beam: one that can read a profiler's frame from its file."""

from dataclasses import InitVar, dataclass

from femreflector import checks
from femreflector.errors import InputError
from femreflector.formats.images.frame import read_frame
from femreflector.problem.beams import ParallelBeam
from femreflector.reading.files import FilePath


@dataclass(frozen=True, kw_only=True, repr=False)
class Beam(ParallelBeam):
    """A parallel beam along e3, which starts in the plane z = 0. Lengths have the problem's units.

    Give exactly one of `diameter`, `path` and `profile`. It takes the other parameters of `Source`
    too, except `half_angle`, `emitter_size`, `emitter_radius` and `astigmatism`.

    Parameters
    ----------
    diameter : float or (float, float)
        The full 1/e² width of a Gaussian, or one along each of e1 and e2.
    path : str or PathLike
        A profiler's frame, in any format of `read_pixels`. It is centred on its centroid.
    pixel_size : float or (float, float)
        The pitch of that frame's pixels.
    background : float or "auto"
        The level to take off that frame, in its own values. With 0 or "auto", it is fitted round
        the beam.
    profile : callable
        Takes points of shape (n, 2), and returns n irradiances. It needs `aperture`.
    aperture : float or (float, float), optional
        The full widths of the ellipse that face 1 catches. By default it catches at least 98%.
    wavelength : float, optional
        In nanometres. It makes the beam coherent, with a flat phase on arrival at face 1.
    m2 : float or (float, float)
        The beam's M². It needs `wavelength`.

    Examples
    --------
    >>> fr.Beam(diameter=6, aperture=9).aperture
    (9.0, 9.0)
    """

    path: InitVar[FilePath | None] = None
    background: InitVar[float | str] = 0

    def __post_init__(self, path: FilePath | None, background: float | str) -> None:  # type: ignore[override]
        if path is not None and self.profile is None:
            checks.store(self, profile=read_frame(path, self.pixel_size, background))
        elif path is not None or background:
            raise InputError(
                "source.path takes the place of a profile, and source.background needs it"
            )
        super().__post_init__()
