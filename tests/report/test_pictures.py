"""The pictures, and the page as a browser shows it."""

import shutil
from dataclasses import asdict, replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from output_cases import small_design
from PIL import Image

import femreflector as fr
from femreflector.report import output
from femreflector.report.options import OutputOptions, ProblemFile
from femreflector.report.views import plots
from femreflector.report.views.plots import Pattern
from femreflector.report.views.scene import scene_of
from femreflector.tolerancing.tolerances import Budget, Sensitivity, Tolerances

MARKUP = '</pre></script></title><img src="x" onerror="document.title=1"> <b>&amp; $x^$ 光'
BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome", "msedge")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    tilt = Sensitivity("mirror 2", "tilt", "x", 5e-4, "pointing", 1.0, 2.0, 0.0, 1e-4)
    tolerances = Tolerances(Budget(), (tilt,), 0.75, np.zeros((4, 3)), 0, 1000, "mm")
    parts = {"tolerances": tolerances.to_dict() | {"emitter": asdict(fr.Emitter(size=0.1))}}
    given, emitter = ProblemFile(MARKUP, f"# {MARKUP}\n", [MARKUP]), fr.Emitter(radius=0.1)
    request = OutputOptions(
        trace=True, rays=20_000, emitter=emitter, given=given, extra_sections=parts
    )
    folder = tmp_path_factory.mktemp("out")
    output.write(replace(small_design(), failures=("it stopped early",)), folder, request)
    return folder


@pytest.mark.parametrize("name", ["overview.png", "departure.png", "emitter.png"])
def test_the_pictures_are_drawn(folder, name):
    with Image.open(folder / name) as picture:
        pixels = np.asarray(picture.convert("RGB"), int)
    for half in np.array_split(pixels, 2, axis=1):
        assert (np.ptp(half, axis=2) > 40).mean() > 0.01  # in colour


def test_a_pattern_has_a1_to_the_right_and_a2_up():
    values = np.zeros((2, 2))
    values[1, 0] = 1  # at the greater a1 and the lesser a2
    figure = Figure((2, 2), dpi=100)
    axes = figure.add_axes((0, 0, 1, 1))
    plots.draw_pattern(axes, Pattern(values, (0, 1 + 1j), 1, "", "mm"), "", key=False)
    FigureCanvasAgg(figure).draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    assert (pixels[50::100, 50::100, 0] > 128).tolist() == [[False, False], [False, True]]


@pytest.mark.parametrize("plane", [-30, 20, 1e4])
def test_the_rays_of_the_scene_go_forward_with_equal_paths(plane):
    scene = scene_of(small_design().moved(target_distance=plane))
    legs = np.diff(scene.rays, axis=1)
    assert (legs[:, 2, 2] > 0).all()
    assert np.linalg.norm(legs, axis=2).sum(axis=1) == pytest.approx(15 + scene.rays[:, 3, 2])
    assert scene.view @ scene.view.T == pytest.approx(np.eye(3))
    assert np.linalg.det(scene.view) == pytest.approx(1)  # not a mirror image
    assert np.ptp(scene.box, axis=0).max() < 50


def test_the_page_in_a_browser_with_no_network(folder):
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = next(filter(None, map(shutil.which, BROWSERS)), None)
    if program is None:
        pytest.skip("there is no Chromium on PATH")
    flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
    errors, requests = [], []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=flags)
        page = browser.new_context(offline=True).new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((folder / "report.html").as_uri())

        def coloured():
            """The pixels of the 3D view that are not grey, once it has been drawn."""
            page.evaluate("new Promise(r => requestAnimationFrame(() => requestAnimationFrame(r)))")
            return set(page.evaluate(_COLOURED))

        first = coloured()
        page.locator("#view").scroll_into_view_if_needed()
        box = page.locator("#view").bounding_box()
        page.mouse.move(box["x"] + 200, box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 320, box["y"] + 100)
        page.mouse.up()
        turned = coloured()
        page.click("#reset")
        assert min(len(first), len(turned)) > 500
        assert len(first & turned) < 0.7 * len(first)
        assert len(first ^ coloured()) < 0.02 * len(first)

        text = page.inner_text("body")
        assert text.startswith("Unfit design: not converged")
        assert page.inner_text("pre").strip() == f"# {MARKUP}"
        assert page.title().startswith(MARKUP)
        assert f"Warning: {MARKUP}" in text
        assert "Mirror 2, tilt x\t500 µrad\tpointing\t0.05%\t1 mrad" in text
        assert page.locator("h2").all_inner_texts() == [
            "Delivered light",
            "The system that gets built",
            "Source and efficiency",
            "Mirrors and rays",
            "The trace with a real emitter, or at another distance",
            "The solve, for ideal rays",
            "Clearance",
            "For the shop",
            "Exports",
            "Tolerances",
            "Problem file",
        ]
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        browser.close()
    assert errors == []
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert (folder / "report.html").stat().st_size < 2_000_000


_COLOURED = """() => {
  const view = document.getElementById("view");
  const { data } = view.getContext("2d").getImageData(0, 0, view.width, view.height);
  const found = [];
  for (let k = 0; k < data.length; k += 20) if (Math.abs(data[k] - data[k + 2]) > 40) found.push(k);
  return found;
}"""
