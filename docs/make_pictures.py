"""Retakes the pictures in docs/images, by the walk-through's tests: `python -m docs.make_pictures`."""

import io
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.browser import test_walkthrough as steps
from tests.browser.driver import Dashboard, Server, launch_chromium

IMAGES = Path(__file__).with_name("images")
WITHOUT_SIDEBAR = (291, 50, 1366, 768)
# Each step, and the picture that is taken after it.
TOUR = {
    steps.test_open_and_cluster: "markers",
    steps.test_name_the_cells: None,
    steps.test_fit_with_the_types: "dashboard",
    steps.test_check_the_strays: "strays",
    steps.test_read_a_firm_link: "network",
    steps.test_see_where_it_holds: "link",
    steps.test_name_its_module: "module",
}


def take(dashboard: Dashboard, name: str) -> None:
    dashboard.page.mouse.move(700, 20)
    # Until any notice has gone.
    dashboard.page.wait_for_timeout(6000)
    picture = Image.open(io.BytesIO(dashboard.page.screenshot())).convert("RGB")
    if name != "dashboard":
        picture = picture.crop(WITHOUT_SIDEBAR)
    # 256 colours make the file a third of the size.
    fewer = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    fewer.save(IMAGES / f"{name}.png", optimize=True)


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        server = Server(home)
        try:
            context = launch_chromium(playwright).new_context(viewport={"width": 1366, "height": 768})
            dashboard = Dashboard(context, server.url)
            for step, name in TOUR.items():
                step(dashboard)
                if name:
                    take(dashboard, name)
        finally:
            server.stop()


if __name__ == "__main__":
    main()
