"""The one place that chooses the kind of system, from a problem's source, layout and lens."""

import numpy as np

from femreflector.geometry.outlines import Outline
from femreflector.problem.lenses import Lens
from femreflector.problem.sources import Source
from femreflector.problem.targets import Target
from femreflector.systems.entries import usual_entry
from femreflector.systems.focal_plane import FocalPlane
from femreflector.systems.layout import Layout
from femreflector.systems.lens import lens_system
from femreflector.systems.lens_equation import LensEquation
from femreflector.systems.mirrors import mirror_system
from femreflector.systems.one_face_lens import OneFaceLens, one_face_lens_system
from femreflector.systems.one_mirror import OneMirror, one_mirror_system
from femreflector.systems.receivers import Screen
from femreflector.systems.system import System


def system_of(
    source: Source, target: Target, layout: Layout, lens: Lens | None, aperture: Outline
) -> System:
    if layout.collimate:
        return _with_two_faces(source, target, layout, lens, aperture)
    return _with_one_face(source, target, layout, lens, aperture)


def _with_two_faces(
    source: Source, target: Target, layout: Layout, lens: Lens | None, aperture: Outline
) -> System:
    mirror_equation = source.between_mirrors
    if lens is None:
        return mirror_system(mirror_equation(layout, aperture, target.outline))

    equation = LensEquation(
        layout,
        aperture,
        target.outline,
        source_chart=mirror_equation.chart,
        n=lens.index_at(source.mean_wavelength),
        distance=lens.distance,
        thickness=lens.thickness,
    )
    return lens_system(equation, densities=(source.density, target.density))


def _with_one_face(
    source: Source, target: Target, layout: Layout, lens: Lens | None, aperture: Outline
) -> System:
    chart = source.between_mirrors.chart
    receiver = _screen(layout, lens)
    if lens is None:
        return one_mirror_system(OneMirror(layout, aperture, target.outline, chart, receiver))

    equation = OneFaceLens(
        layout,
        aperture,
        target.outline,
        source_chart=chart,
        receiver=receiver,
        n=lens.index_at(source.mean_wavelength),
        entry_name=lens.entry or usual_entry(chart),
        distance=lens.distance,
        thickness=lens.thickness,
    )
    return one_face_lens_system(equation)


def _screen(layout: Layout, lens: Lens | None) -> Screen:
    if layout.focal_length is None:
        return Screen(layout.frame, layout.target_distance)

    lengths = [layout.first_mirror_distance] if lens is None else [lens.distance, lens.thickness]
    vertex = np.array([0, 0, sum(length or 0 for length in lengths)])
    return FocalPlane(
        layout.frame, layout.target_distance, focal_length=layout.focal_length, vertex=vertex
    )
