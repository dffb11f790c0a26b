"""Settings that the workers, and the commands that they start, inherit."""

import os
from pathlib import Path

import pytest

# Otherwise glibc hands each large array back to the system, and the next one pays for new pages.
os.environ.setdefault("MALLOC_MMAP_THRESHOLD_", str(2**25))
os.environ.setdefault("MALLOC_TRIM_THRESHOLD_", str(2**29))
# Each worker has one core, and the idle threads of BLAS would take the other's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture
def shared_solids(monkeypatch):
    """Several tests export the same design, whose solids need be fitted only once."""
    from cad_cases import sized_once

    monkeypatch.setattr("femreflector.report.smooth_exports.size_bodies", sized_once)


@pytest.fixture
def blank_figures(monkeypatch):
    def touch(_, to, **__):
        if isinstance(to, str | Path):
            Path(to).touch()
        else:
            to.infodict()  # this makes a drawing's file of several pages, with none in it

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", touch)


@pytest.fixture
def occ():
    pytest.importorskip("OCP.collections", reason="needs the extra cad", exc_type=ImportError)
    import opencascade_reading

    return opencascade_reading
