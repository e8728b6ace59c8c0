"""Starts the dashboard and works it in Chromium as a user would. The browser benchmark uses it too."""

import os
import re
import shutil
import time
from pathlib import Path

from playwright.sync_api import expect

from tests import forking

PATIENCE = int(os.environ.get("BMW_TEST_PATIENCE", "90")) * 1000
# The shell is the same engine without the browser's own windows, so it takes less time.
BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome", "google-chrome-stable"
SHOTS = Path(__file__).parents[2] / "test-results"
expect.set_options(timeout=PATIENCE)

# The maps on show, in reading order, with what each holds.
MAPS = """() => [...(window.Bokeh?.index?.all_views() ?? [])]
    .filter(view => view.model.name == "map" && view.el.offsetWidth > 0)
    .map(view => {
        const named = name => view.model.renderers.find(renderer => renderer.name == name)
        const cells = named("cells"), image = cells.data_source.data.image[0] ?? []
        const box = view.canvas_view.el.getBoundingClientRect(), frame = view.frame.bbox
        const {x_range: x, y_range: y} = view.model, {low, high, palette} = cells.glyph.color_mapper
        const heading = view.parent.child_views[0].shadow_el
        const texts = part => [...heading.querySelectorAll(part)].map(each => each.textContent)
        let filled = 0, sum = 0
        for (const value of image) if (!Number.isNaN(value)) { filled += 1; sum += value }
        return {
            title: texts(".title").join(), legend: texts(".label").join(),
            fits: Math.hypot(box.width - view.el.offsetWidth, box.height - view.el.offsetHeight) < 5,
            filled, mean: sum / filled, low, high, top_colour: palette.at(-1),
            opacity: cells.glyph.global_alpha.value, x: [x.start, x.end], y: [y.start, y.end],
            shapes: named("shapes").data_source.data.xs.length,
            hatched: (named("marks").data_source.data.image[0] ?? []).some(code => code > 1),
            key: texts(".patches span"),
            grey: (named("marks").data_source.data.image[0] ?? []).some(code => code == 1),
            blended: named("blend").data_source.data.image.length > 0, palette,
            histology: named("histology").data_source.data.image.length > 0,
            left: box.left + frame.left, top: box.top + frame.top, width: frame.width, height: frame.height,
        }
    })"""
GENE_BOX = re.compile("^Gene$")
LOST_CONNECTION = re.compile("ERR_CONNECTION_|websocket|Lost ", re.IGNORECASE)
TOOL = "() => Bokeh.documents[0].get_model_by_name('tool').data.tool[0]"


def launch_chromium(playwright):
    found = [
        os.environ.get("BMW_CHROMIUM"),
        *map(shutil.which, BROWSERS),
        playwright.chromium.executable_path,
    ]
    path = next((path for path in found if path and Path(path).exists()), None)
    if path is None:
        raise RuntimeError("No Chromium found. Put it on PATH, or name it in BMW_CHROMIUM.")
    return playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


class Server:
    """A dashboard process on a free loopback port, which keeps its saved work in `home`.

    With `fork`, it starts at once, as a fork of a process that has everything loaded.
    """

    def __init__(self, home, *arguments, port=0, command=("bmw_explorer", "--no-browser"), fork=False):
        self.home = Path(home)
        self.home.mkdir(parents=True, exist_ok=True)
        self._log = self.home / "server.log"
        environment = {**os.environ, "BMW_EXPLORER_HOME": str(self.home)}
        self.process = forking.start(
            [*command, "--port", port, *arguments], self._log, environment, fork=fork
        )
        deadline = time.monotonic() + PATIENCE / 1000
        while not (found := re.search(r"http://[\w.]+:(\d+)/\w*", self.log)):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"The server did not start:\n{self.log}")
            time.sleep(0.05)
        self.url, self.port = found[0], int(found[1])

    @property
    def log(self):
        return self._log.read_text()

    def stop(self):
        self.process.kill()
        self.process.wait()


class Dashboard:
    """One browser tab. `page` is Playwright's; `problems` lists errors and requests to other hosts."""

    def __init__(self, context, url, problems=None):
        self.page = page = context.new_page()
        self.problems = [] if problems is None else problems
        self.server_is_down = False
        origin = re.match(r"http://[^/]+", url)[0]
        page.set_default_timeout(PATIENCE)
        page.on("pageerror", lambda error: self.problems.append(f"script error: {error.stack or error}"))
        page.on("console", self._note_console)
        page.on("request", lambda request: self._note_request(request.url, origin))
        page.goto(url)
        self._until_opened()

    def _until_opened(self):
        """Work that is still being opened would bring its own tab and gene to the front."""
        self.see(re.compile(r"cells? · |Nothing is open yet"))

    def _note_console(self, message):
        if message.type == "warning" and "Panel has changed" in message.text:
            self.problems.append(message.text)
        if message.type == "error" and not (self.server_is_down and LOST_CONNECTION.search(message.text)):
            self.problems.append(f"console error: {message.text} at {message.location['url']}")

    def _note_request(self, url, origin):
        if not url.startswith((origin, "data:", "blob:")):
            self.problems.append(f"outside request: {url}")

    def until(self, check, what="the page to change"):
        """Wait until `check()` gives something true, and return it."""
        started = time.monotonic()
        while not (value := check()):
            waited = 1000 * (time.monotonic() - started)
            assert waited < PATIENCE, f"Gave up waiting for {what}"
            # Each look costs the browser time that a busy machine needs for the answer.
            self.page.wait_for_timeout(min(max(50, waited / 20), 500))
        return value

    def maps(self, count=None, title="", where=lambda first: True):
        """Wait until the maps are drawn, the first with `title` in its own and passing `where`."""

        def drawn():
            maps = self.page.evaluate(MAPS)
            ready = (
                maps and all(each["filled"] and each["fits"] for each in maps) and count in (None, len(maps))
            )
            return maps if ready and title in maps[0]["title"] and where(maps[0]) else None

        return self.until(drawn, f"maps titled '{title}'")

    def see(self, text):
        """Wait for visible text, given as a part or a pattern, and return its locator."""
        found = self.page.get_by_text(text).filter(visible=True).first
        # `expect` would describe the whole page each time that it looks in vain.
        found.wait_for()
        return found

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True).filter(visible=True).last

    def press(self, name):
        self.button(name).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name, exact=True).first.click()

    def choose(self, label, option):
        """Pick an option of the drop-down list with this label."""
        self.page.get_by_role("combobox", name=label).filter(visible=True).last.click()
        self.page.locator("li.MuiMenuItem-root").filter(has_text=option, visible=True).first.click()
        self.until_menus_close()

    def until_menus_close(self):
        """A menu loses its role at once, but its backdrop takes the mouse for as long as it fades."""
        expect(self.page.locator(".MuiMenu-root").filter(visible=True)).to_have_count(0)

    def field(self, label):
        """A search box's open list and its file button have the box's label too."""
        labelled = self.page.get_by_label(label).and_(self.page.locator("input, textarea"))
        return labelled.filter(visible=True).last

    def type(self, label, text):
        field = self.field(label)
        field.fill(str(text))
        field.press("Enter")

    def show_gene(self, gene):
        field = self.page.get_by_role("combobox", name="Gene", exact=True)
        option = self.page.get_by_role("option", name=gene, exact=True)

        def offered():
            # On a page that is still loading, the first gene's name can arrive and replace what was typed.
            field.clear()
            field.fill(gene)
            self.page.wait_for_timeout(300)
            return option.is_visible()

        self.until(offered, f"{gene} to be offered")
        option.click()

    def paste(self, label, text):
        """Paste into the field with this label, by way of the real clipboard."""
        self.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        field = self.field(label)
        field.click()
        self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
        field.press("Control+V")
        field.blur()

    def give_file(self, label, path):
        with self.page.expect_file_chooser() as chooser:
            self.press(f"{label}: from a file")
        chooser.value.set_files(path)

    def reload(self):
        self.page.reload()
        self._until_opened()

    def spot(self, across, down):
        """The screen position that lies these shares across and down the first map."""
        frame = self.maps()[0]
        return frame["left"] + across * frame["width"], frame["top"] + down * frame["height"]

    def hover(self, x, y, text):
        """Point there until the tooltip shows. Any redraw clears it, and only a move brings it back."""

        def shown():
            self.page.mouse.move(x + 1, y)
            self.page.mouse.move(x, y)
            self.page.wait_for_timeout(200)
            return self.page.get_by_text(text).filter(visible=True).count()

        self.until(shown, f"a tooltip with '{text}'")

    def drag(self, *places):
        start, *rest = (self.spot(*place) for place in places)
        self.page.mouse.move(*start)
        self.page.mouse.down()
        for point in rest:
            self.page.mouse.move(*point, steps=4)
        self.page.mouse.up()

    def click(self, *places):
        for point in [self.spot(*place) for place in places]:
            self.page.mouse.click(*point)

    def take(self, tool):
        """Pick a drawing tool, and wait until the map has it."""
        key = {"Region box": "region", "Region lasso": "outline"}.get(tool, tool.split()[-1].lower())
        self.press(tool)
        self.until(lambda: self.page.evaluate(TOOL) == key, f"the {tool} tool")

    def count(self, noun):
        """The figure in the sidebar for 'cut edge', 'island' or 'held-out cell'."""
        return int(self.see(re.compile(rf"^[\d,]+ {noun}s?$")).inner_text().split()[0].replace(",", ""))

    def upload(self, button, path):
        with self.page.expect_file_chooser() as chooser:
            self.page.locator("label").filter(has_text=button, visible=True).click()
        chooser.value.set_files(path)

    def open_path(self, path):
        self.press("Open…")
        self.type("Path", path)

    def close_dialog(self, button="close"):
        self.press(button)
        expect(self.page.locator(".MuiDialog-root")).to_have_count(0)

    def set_sweeps(self, sweeps):
        self.press("Settings")
        self.press("Gene links")
        self.type("Sweeps of the sampler", sweeps)
        self.close_dialog("Done")

    def enter_gene(self, text):
        self.type(GENE_BOX, text)

    def download(self, name):
        """Press a button, and return the path of the file that it gives, under its suggested name."""
        with self.page.expect_download() as started:
            self.press(name)
        path = Path(started.value.path())
        return Path(shutil.copy(path, path.with_name(started.value.suggested_filename)))

    def screenshot(self, name):
        """Keep a picture in test-results/, for a person to look at."""
        self.page.screenshot(path=SHOTS / f"{name}.png")
