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
def few_rays(monkeypatch):
    """For a test that solves for a real source, but asks nothing of the solve's own judgement."""
    monkeypatch.setattr("femreflector.delivery.ray_model.RAYS", 100_000)
    monkeypatch.setattr("femreflector.correction.emitter.PILOT_RAYS", 300_000)


@pytest.fixture
def few_systems(monkeypatch):
    """For a test whose report has the built system, but that asks nothing of its figures."""
    monkeypatch.setattr("femreflector.tolerancing.monte_carlo.SYSTEMS", 10)
    monkeypatch.setattr("femreflector.tolerancing.monte_carlo.PROBES", 2048)


@pytest.fixture
def blank_figures(monkeypatch):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, to, **__: Path(to).touch())


@pytest.fixture
def small_exports(monkeypatch):
    from cad_cases import sized_once

    monkeypatch.setattr("femreflector.report.smooth_exports.sized", sized_once)
    monkeypatch.setattr("femreflector.design.smoothing.knots.SAMPLES", 300)
    monkeypatch.setattr("femreflector.report.smooth_exports.RAYS", 20_000)
    monkeypatch.setattr("femreflector.formats.cad.solid_stl.ACROSS", 40)
    monkeypatch.setattr("femreflector.geometry.spline_surface.TRACED_CELLS", 160)
    monkeypatch.setattr("femreflector.cad.sag.GRID_POINTS", (65,))


@pytest.fixture
def occ():
    pytest.importorskip("OCP.collections", reason="needs the extra cad", exc_type=ImportError)
    import opencascade_reading

    return opencascade_reading
