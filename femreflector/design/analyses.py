"""The one cache of a design's analyses. It is `design.solution.analyses`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from femreflector.geometry.ray_casting import Surface
from femreflector.geometry.surface_mesh import SurfaceMesh

Result = TypeVar("Result")


class AnalysisCache:
    """Results that are slow to find, and the bulky workspace that several analyses share.

    Each entry has a name, and belongs to an owner, such as a design's faces. It lasts no longer
    than its owner. It also holds the problem that it was found for, and is reused only for that
    very object: an equal problem will not do.
    """

    def __init__(self) -> None:
        self._results: WeakKeyDictionary[Any, dict] = WeakKeyDictionary()
        self._workspace: WeakKeyDictionary[Any, dict] | None = None
        self._handed_on: WeakKeyDictionary[Any, dict] = WeakKeyDictionary()

    def __reduce__(self) -> tuple:
        """A copy for another process starts empty."""
        return AnalysisCache, ()

    def result(self, name: str, owner: Any, problem: Any, find: Callable[[], Result]) -> Result:
        """The cached result. If there is none, `find` is called and its result is kept."""
        return _looked_up(self._results, name, owner, problem, find)

    def workspace(self, name: str, owner: Any, problem: Any, make: Callable[[], Result]) -> Result:
        """What `make` returns. It is cached as a result is, but only within `keeping_workspace`."""
        if self._workspace is None:
            return make()
        return _looked_up(self._workspace, name, owner, problem, make)

    def surface(self, mesh: SurfaceMesh) -> Surface:
        """The mesh, prepared for casting rays at it. This is part of the workspace."""
        return self.workspace("surface", mesh, None, lambda: Surface(mesh))

    @contextmanager
    def keeping_workspace(self, hand_on: bool = False) -> Iterator[None]:
        """Share the workspace among the analyses in this block, and free it afterwards.

        It takes hundreds of megabytes, and outside the block a user may change a mesh in place.
        A step that is always followed by another such block may `hand_on` the workspace to that.
        """
        if self._workspace is not None:
            yield
            return
        self._workspace = self._handed_on
        try:
            yield
        finally:
            self._handed_on = self._workspace if hand_on else WeakKeyDictionary()
            self._workspace = None


def _looked_up(
    table: WeakKeyDictionary[Any, dict],
    name: str,
    owner: Any,
    problem: Any,
    find: Callable[[], Result],
) -> Result:
    entries = table.setdefault(owner, {})
    if name in entries:
        cached_problem, result = entries[name]
        if cached_problem is problem:
            return result
    result = find()
    entries[name] = (problem, result)
    return result
