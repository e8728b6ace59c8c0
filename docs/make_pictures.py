"""Retakes the pictures in docs/images from the simulated sample: `python -m docs.make_pictures`."""

import io
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

from tests.browser.driver import Dashboard, Server, launch_chromium
from tests.browser.plots import links_of, plot, table_rows

IMAGES = Path(__file__).with_name("images")
WITHOUT_SIDEBAR = (291, 50, 1366, 768)


def take(dashboard: Dashboard, name: str, box: tuple[int, int, int, int] | None = WITHOUT_SIDEBAR) -> None:
    dashboard.page.mouse.move(700, 20)
    dashboard.page.wait_for_timeout(6000)
    picture = Image.open(io.BytesIO(dashboard.page.screenshot())).convert("RGB").crop(box)
    # 256 colours make the file a third of the size.
    fewer = picture.quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3, dither=Image.Dither.NONE)
    fewer.save(IMAGES / f"{name}.png", optimize=True)


def tour(dashboard: Dashboard) -> None:
    """The steps of docs/walkthrough.md."""
    dashboard.see("an estimate")
    dashboard.choose("Colour by", "cell_type")
    dashboard.maps(title="cell_type")
    take(dashboard, "tissue", None)
    dashboard.press("Fit")
    dashboard.see("Fit 1: finished")
    dashboard.maps(4)
    take(dashboard, "dashboard", None)
    dashboard.press("Spread from a cell")
    dashboard.maps(2)
    take(dashboard, "spread")
    dashboard.tab("Co-kriging")
    dashboard.maps(3)
    take(dashboard, "cokriging")
    dashboard.enter_gene("simNeuronA")
    dashboard.tab("Genes")
    dashboard.maps(1, "simNeuronA")
    take(dashboard, "genes")

    dashboard.see("Suggested: cell_type").click()
    dashboard.press("Fit")
    dashboard.see("Fit 2: finished")
    dashboard.tab("Network")
    dashboard.choose("Compare with", "Fit 1")
    plot(dashboard, "second network", links_of)
    dashboard.press("Go")
    take(dashboard, "two_fits")
    dashboard.choose("Compare with", "No other fit")
    dashboard.enter_gene("simPairA")
    dashboard.maps(1, "simPairA")
    table_rows(dashboard).filter(has_text="simPairB").click()
    dashboard.maps(2, "Both genes")
    take(dashboard, "link")


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as home, sync_playwright() as playwright:
        server = Server(home)
        try:
            context = launch_chromium(playwright).new_context(viewport={"width": 1366, "height": 768})
            tour(Dashboard(context, server.url))
        finally:
            server.stop()


if __name__ == "__main__":
    main()
