import numpy as np
import pytest

from bmw_explorer.state.sketch import Sketch


@pytest.fixture
def sketch(store):
    store.plan.param.update(shapes=())
    return Sketch(store)


def draw(sketch, tool, *points):
    sketch.take(tool)
    sketch.grab(*points[0], 1)
    sketch.drag(np.array(points, dtype=float), 1)


@pytest.mark.parametrize(("last", "corners"), [((101, 101), 3), ((2, 1), 4)])
def test_a_second_click_ends_a_line_and_a_click_on_its_start_closes_it(sketch, last, corners):
    sketch.take("barrier")
    for point in [(0, 0), (0, 1), (100, 0), (100, 100), last]:
        sketch.click(*point, 1)
    (shape,) = sketch.store.plan.shapes
    assert (len(shape.geometry.coords), shape.geometry.is_closed) == (corners, corners == 4)
    assert len(sketch.store.plan.past) == 1


def test_undo_takes_back_a_corner_first_and_a_new_tool_keeps_the_line(sketch):
    sketch.take("barrier")
    for x in (0, 50, 100):
        sketch.click(x, 0, 1)
    sketch.undo()
    sketch.take("move")
    assert sketch.store.plan.shapes[0].geometry.length == 50


def test_a_lasso_that_crosses_itself_encloses_both_loops(sketch):
    draw(sketch, "lasso", (0, 0), (100, 100), (100, 0), (0, 100))
    assert sketch.store.plan.shapes[0].geometry.area == pytest.approx(5000)


@pytest.mark.parametrize("tool", ["box", "region", "lasso"])
def test_a_drag_that_encloses_nothing_adds_nothing(sketch, tool):
    draw(sketch, tool, (0, 0), (50, 0), (100, 0))
    assert sketch.store.plan.shapes == ()


def test_the_first_hold_out_hides_the_gene_on_show(sketch):
    sketch.store.plan.change_settings(hold_out=())
    draw(sketch, "box", (0, 0), (50, 50))
    assert sketch.store.plan.settings.hold_out == (sketch.store.view.gene,)


def test_a_line_inside_a_box_can_be_picked_moved_and_deleted(sketch):
    draw(sketch, "box", (0, 0), (200, 200))
    draw(sketch, "barrier", (50, 100), (150, 100))
    draw(sketch, "edit", (100, 102), (100, 132))
    assert sketch.shape.geometry.bounds == (50, 130, 150, 130)
    sketch.delete()
    draw(sketch, "edit", (199, 1), (300, 0))
    (shape,) = sketch.store.plan.shapes
    assert (shape.name, shape.geometry.area) == ("Hold-out 1", 50_000)


def test_naming_a_region_and_limiting_the_fit_are_two_acts(sketch):
    draw(sketch, "region", (0, 0), (50, 50))
    assert (sketch.shape.role, sketch.regions_limit_fit) == ("named_region", False)
    sketch.limit_fit(True)
    draw(sketch, "outline", (60, 0), (90, 0), (90, 50))
    assert [shape.role for shape in sketch.store.plan.shapes] == ["region", "named_region"]
    sketch.limit_fit(True)
    assert sketch.regions_limit_fit
