"""Looking at a section and drawing on it. The tests share one page, and each leaves the sample's shapes."""

import json
import re

import pytest
from playwright.sync_api import expect

from bmw_explorer import bundled

POINTS = "name => Bokeh.documents[0].get_model_by_name(name).data_source.data.x.length"


@pytest.fixture(scope="module")
def sample(serve, visit_once):
    return visit_once(serve().url)


def shapes_on(dashboard, count):
    dashboard.maps(where=lambda first: first["shapes"] == count)


def exported(dashboard):
    features = json.loads(dashboard.download("Export").read_text())["features"]
    return {feature["properties"]["name"]: feature for feature in features}


def aspect(frame):
    across, down = abs(frame["x"][1] - frame["x"][0]), abs(frame["y"][1] - frame["y"][0])
    return (across / frame["width"]) / (down / frame["height"])


def test_the_sample_opens_labelled_with_its_shapes_and_genes(sample):
    sample.see("Simulated data")
    shapes_on(sample, 2)
    assert sample.count("cut edge") > 0
    assert sample.count("held-out cell") > 0
    expect(sample.button("simBankA")).to_be_visible()
    expect(sample.button("Fit")).to_be_in_viewport(ratio=1)
    sample.screenshot("tissue")


def test_a_gene_is_found_by_typing_and_hover_reads_its_value(sample):
    before = sample.maps()[0]
    sample.type(re.compile("^Gene$"), "simlayerb")
    assert sample.maps(title="simLayerB")[0]["mean"] != before["mean"]
    sample.hover(*sample.spot(0.6, 0.5), "Value:")
    sample.click((0.6, 0.5))
    sample.see(re.compile(r"^Cell .* · lobe: "))


def test_an_annotation_has_a_legend_and_a_gene_takes_over_again(sample):
    sample.choose("Colour by", "lobe")
    sample.maps(title="lobe")
    expect(sample.page.get_by_role("checkbox", name="Show ").first).to_be_visible()
    sample.show_gene("simBankB")
    sample.maps(title="simBankB")
    expect(sample.page.get_by_role("checkbox", name="Show ")).to_have_count(0)


def test_zoom_and_resize_keep_the_true_aspect(sample):
    whole = sample.maps()[0]
    sample.page.mouse.move(*sample.spot(0.6, 0.5))
    sample.page.mouse.wheel(0, -300)
    near = sample.maps(where=lambda first: first["filled"] > 1.2 * whole["filled"])[0]
    sample.show_gene("simBankA")
    assert sample.maps(title="simBankA")[0]["x"] == near["x"]
    sample.page.set_viewport_size({"width": 1100, "height": 768})
    sample.maps(where=lambda first: first["width"] < whole["width"] and abs(aspect(first) - 1) < 0.01)
    sample.page.set_viewport_size({"width": 1366, "height": 768})
    sample.press("Whole section")
    sample.maps(where=lambda first: first["x"] == pytest.approx(whole["x"]))
    assert [aspect(whole), aspect(near)] == pytest.approx([1, 1], abs=0.01)


def test_colours_range_flip_and_theme(sample):
    before = sample.maps()[0]
    sample.press("Colours")
    sample.choose("Colour map", "Magma")
    sample.type("Highest", "2,5")
    sample.maps(where=lambda first: first["high"] == 2.5 and first["top_colour"] != before["top_colour"])
    sample.type("Lowest", "3")
    sample.see("Put the lowest below")
    sample.type("Lowest", "")
    sample.type("Highest", "")
    for y_range in (before["y"][::-1], before["y"]):
        sample.page.get_by_label("Flip the y axis").click()
        sample.maps(where=lambda first, y_range=y_range: first["y"] == y_range)
    sample.page.mouse.click(700, 20)
    sample.press("Toggle theme")
    expect(sample.page.locator(".mui-dark").first).to_be_visible()
    sample.screenshot("dark")
    sample.press("Toggle theme")


def test_a_barrier_by_clicks_cuts_edges_and_can_be_undone(sample):
    cut = sample.count("cut edge")
    sample.page.get_by_label("Neighbourhood graph").click()
    sample.until(lambda: sample.page.evaluate(POINTS, "cut edges") == 3 * cut)
    sample.until(lambda: sample.page.evaluate(POINTS, "edges") > 30 * cut)
    sample.take("Barrier")
    sample.click((0.3, 0.02), (0.32, 0.5), (0.3, 0.98))
    sample.press("Finish")
    sample.until(lambda: sample.count("island") == 2)
    sample.until(lambda: sample.page.evaluate(POINTS, "cut edges") == 3 * sample.count("cut edge") > 3 * cut)
    sample.page.get_by_label("Neighbourhood graph").click()
    # Export moves up when the graph's note goes, and a click in that moment would miss it.
    expect(sample.page.get_by_text("Grey edges join")).to_have_count(0)
    assert len(exported(sample)["Barrier 1"]["geometry"]["coordinates"]) == 3
    for name, count in (("Undo", 2), ("Redo", 3), ("Undo", 2)):
        sample.press(name)
        shapes_on(sample, count)
    sample.until(lambda: sample.count("cut edge") == cut)


def test_freehand_lasso_and_region_are_plain_drags(sample):
    held_out = sample.count("held-out cell")
    sample.take("Barrier")
    sample.drag((0.01, 0.02), (0.05, 0.04), (0.02, 0.1))
    sample.see("No cell or edge is touched by: Barrier 1")
    sample.take("Hold-out lasso")
    sample.drag((0.55, 0.3), (0.65, 0.3), (0.68, 0.45), (0.55, 0.5))
    sample.until(lambda: sample.count("held-out cell") > held_out)
    sample.take("Region box")
    sample.drag((0.5, 0.1), (0.9, 0.9))
    shapes_on(sample, 5)
    for count in (4, 3, 2):
        sample.page.keyboard.press("Control+z")
        shapes_on(sample, count)


def test_a_warning_goes_when_its_shape_is_mended(sample):
    sample.take("Region box")
    sample.drag((0.005, 0.01), (0.035, 0.05))
    sample.choose("Use as", "Region that limits the fit")
    warning = sample.page.locator("p.warning").filter(has_text="Region 1", visible=True)
    expect(warning.first).to_be_visible()
    sample.take("Edit")
    sample.drag((0.02, 0.03), (0.6, 0.5))
    sample.see(re.compile(r"Only the region's [1-9]"))
    expect(warning).to_have_count(0)
    sample.press("Delete shape")
    shapes_on(sample, 2)


def test_a_shape_is_named_moved_reshaped_and_deleted(sample):
    def ring():
        return exported(sample)["Band"]["geometry"]["coordinates"][0]

    sample.take("Hold-out box")
    # A pause between pressing and moving is no long press.
    sample.page.mouse.move(*sample.spot(0.6, 0.3))
    sample.page.mouse.down()
    sample.page.wait_for_timeout(500)
    sample.page.mouse.move(*sample.spot(0.7, 0.5), steps=4)
    sample.page.mouse.up()
    sample.see("Hold-out 1").click()
    expect(sample.page.get_by_label("Name of the shape")).to_have_value("Hold-out 1")
    sample.type("Name of the shape", "Band")
    sample.see("Band")
    drawn = ring()
    sample.drag((0.65, 0.4), (0.65, 0.5))
    moved = ring()
    assert [x for x, _ in moved] == pytest.approx([x for x, _ in drawn], abs=1)
    assert all(new[1] < old[1] - 50 for new, old in zip(moved, drawn, strict=True))
    sample.drag((0.7, 0.6), (0.8, 0.7))
    assert len({*map(tuple, ring())} - {*map(tuple, moved)}) == 1
    sample.choose("Use as", "Barrier along its outline")
    sample.until(lambda: sample.count("island") > 1)
    sample.press("Delete shape")
    shapes_on(sample, 2)
    assert list(exported(sample)) == ["Fissure", "Left bank"]


def test_imported_shapes_are_previewed_and_placed(sample, tmp_path):
    line = {"type": "LineString", "coordinates": [[0, 3000], [10000, 4000]]}
    feature = {"type": "Feature", "geometry": line, "properties": {"name": "Far"}}
    (tmp_path / "far.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    (tmp_path / "cut.geojson").write_text(bundled.SAMPLE_SHAPES.read_text()[:80])
    sample.press("Import")
    sample.upload("Choose a shape file", tmp_path / "cut.geojson")
    expect(sample.page.locator("p.error")).to_contain_text("cut.geojson")
    sample.upload("Choose a shape file", tmp_path / "far.geojson")
    sample.see("1 of 1 shape off the section")
    sample.type("Scale", "0.1")
    sample.type("Shift x", "100")
    sample.type("Shift y", "1000")
    sample.page.get_by_label("Flip y", exact=True).click()
    sample.see("Previewing 1 shape")
    shapes_on(sample, 3)
    sample.screenshot("import")
    sample.press("Add shapes")
    sample.see("Far")
    assert exported(sample)["Far"]["geometry"]["coordinates"] == [[100, 700], [1100, 600]]
    sample.press("Clear")
    shapes_on(sample, 0)
    sample.see("Nothing is hidden until you draw a hold-out")
    sample.press("Undo")
    sample.press("Undo")
    shapes_on(sample, 2)


def test_an_annotations_borders_become_barriers(sample):
    sample.until(lambda: sample.count("island") == 1)
    sample.press("Barriers from an annotation")
    sample.choose("Annotation", "layer")
    sample.until(lambda: sample.count("island") > 1)
    every_border = sample.count("cut edge")
    sample.page.get_by_label("deep", exact=True).click()
    sample.until(lambda: sample.count("cut edge") < every_border)
    sample.choose("Annotation", "No annotation")
    sample.close_dialog("Done")
    sample.until(lambda: sample.count("island") == 1)


def test_every_empty_tab_says_what_to_do(sample):
    for name in ("Maps", "Fits"):
        sample.tab(name)
        sample.see("Press Fit, on the left")
    sample.tab("Tissue")
    sample.maps(1)
