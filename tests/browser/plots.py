"""Reads and clicks the charts of the result tabs. The network's benchmark uses it too."""

import os

# The chart on show with this name: each named renderer's columns, its ranges and its frame.
PLOT = """name => {
    const view = [...Bokeh.index.all_views()].find(view => view.model.name == name && view.el.offsetWidth > 0)
    if (!view) return null
    const columns = data => Object.fromEntries(Object.entries(data).map(([key, list]) => [key, [...list]]))
    const box = view.canvas_view.el.getBoundingClientRect(), frame = view.frame.bbox
    const {x_range: x, y_range: y, renderers} = view.model
    return {
        ...Object.fromEntries(renderers.filter(r => r.name).map(r => [r.name, columns(r.data_source.data)])),
        x: [x.start, x.end], y: [y.start, y.end],
        frame: [box.left + frame.left, box.top + frame.top, frame.width, frame.height],
    }
}"""
# The share of the first map's colour values that painting it again changes.
OUTDATED_SHARE = """async () => {
    for (let frame = 0; frame < 30; frame++) await new Promise(requestAnimationFrame)
    const map = [...Bokeh.index.all_views()].find(view => view.model.name == "map" && view.el.offsetWidth > 0)
    const {canvas, ctx} = map.canvas_view.primary
    const picture = () => ctx.getImageData(0, 0, canvas.width, canvas.height).data, before = picture()
    map.invalidate_painters()
    map.paint()
    return picture().filter((value, index) => Math.abs(value - before[index]) > 20).length / before.length
}"""
# Whatever is on show in the tab, and reaches past the window's right or bottom edge.
CLIPPED = """() => [...Bokeh.index.all_views()]
    .filter(view => view.el?.offsetWidth > 0 && /Figure|Tabulator|Button|Slider|Select|Switch/.test(
        view.model.type + view.model.class_name))
    .filter(view => {
        const {left, right, bottom} = view.el.getBoundingClientRect()
        return left > 290 && (right > innerWidth + 1 || bottom > innerHeight + 1)
    })
    .map(view => `${view.model.type} ${view.model.name}`)"""


def open_tab(dashboard, name):
    """Once the first maps are drawn, since opening a file brings its own tab to the front."""
    dashboard.maps()
    dashboard.tab(name)
    return dashboard


def plot(dashboard, name, where=lambda plot: True):
    """Wait until the chart is on show, has stopped moving and passes `where`."""

    frames = []

    def ready():
        found = dashboard.page.evaluate(PLOT, name)
        frames.append(found and found["frame"])
        settled = found and frames[-3:] == [found["frame"]] * 3 and found["frame"][2] > 20
        return found if settled and where(found) else None

    return dashboard.until(ready, f"the chart '{name}'")


def on_screen(plot, x, y):
    left, top, width, height = plot["frame"]
    (x0, x1), (y0, y1) = plot["x"], plot["y"]
    return left + width * (x - x0) / (x1 - x0), top + height * (y1 - y) / (y1 - y0)


def gene_spot(network, gene):
    place = network["genes"]["gene"].index(gene)
    return on_screen(network, network["genes"]["x"][place], network["genes"]["y"][place])


def link_spot(network, place):
    x0, y0, x1, y1 = (network["links"][end][place] for end in ("x0", "y0", "x1", "y1"))
    return on_screen(network, (x0 + x1) / 2, (y0 + y1) / 2)


def links_of(network):
    return network["links"].get("tip0", [])


def click(dashboard, spot):
    # Bokeh takes two clicks within 300 ms for a double click, however far apart they are.
    dashboard.page.wait_for_timeout(320)
    dashboard.page.mouse.click(*spot)


def slide(dashboard, label, share):
    """Click a slider at this share of its length."""
    slider = dashboard.page.locator(".MuiFormControl-root", has_text=label).filter(visible=True)
    box = slider.locator(".MuiSlider-rail").bounding_box()
    dashboard.page.mouse.click(box["x"] + 0.2 + share * (box["width"] - 0.4), box["y"] + box["height"] / 2)


def switch(dashboard, label):
    dashboard.see(label).click()


def find(dashboard, label, gene):
    field = dashboard.page.get_by_role("combobox", name=label).filter(visible=True)
    if field.input_value() != gene:
        field.fill(gene)
        dashboard.page.get_by_role("option", name=gene, exact=True).click()


def table_rows(dashboard):
    return dashboard.page.locator(".tabulator-row").filter(visible=True)


def from_menu(dashboard, item):
    """The content of the file that this item of the Download menu gives."""
    dashboard.press("Download")
    with dashboard.page.expect_download() as started:
        dashboard.page.get_by_role("menuitem", name=item, exact=True).click()
    dashboard.until_menus_close()
    return started.value.path().read_bytes()


def check_look(dashboard, name):
    """Nothing is cut off at this window size. A picture is kept, for a person to look at.

    With BMW_DARK_PICTURES set, so is one of the dark theme, which takes several seconds.
    """
    dashboard.until(lambda: dashboard.page.evaluate(CLIPPED) == [], "everything to fit in the window")
    dashboard.screenshot(f"{name}_light")
    if os.environ.get("BMW_DARK_PICTURES"):
        dashboard.press("Toggle theme")
        dashboard.page.wait_for_timeout(1000)
        dashboard.screenshot(f"{name}_dark")
        dashboard.press("Toggle theme")
