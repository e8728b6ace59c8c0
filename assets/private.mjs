// The page's changes to private parts of BokehJS and Panel. If one has gone, this throws, and every browser test fails.
export default () => {
  const plot = Bokeh.require("models/plots/plot_canvas").PlotView.prototype
  const gestures = Bokeh.require("core/ui_gestures").UIGestures
  const table = Bokeh.Panel.DataTabulator.prototype.default_view.prototype
  const measure = plot._measure_layout, follow = table.on_change
  if ([measure, follow, table.restore_scroll, gestures.press_threshold].includes(undefined)) {
    throw new Error("BokehJS or Panel has changed: see private.mjs")
  }

  // Panel can measure the page between a plot's being added and its being laid out, which would throw.
  plot._measure_layout = function () {
    if (this.layout == null) this.update_layout()
    measure.call(this)
  }
  // A table listens for changes before it is drawn, and one that comes then would throw. Drawing picks it up.
  table.on_change = function (properties, action, ...rest) {
    follow.call(this, properties, () => this.tabulator == null || action.call(this), ...rest)
  }
  // Bokeh takes a short rest after pressing the button for a long press, and then ignores the drag.
  gestures.press_threshold = 60000
}
