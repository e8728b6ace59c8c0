// The page's two changes to private parts of BokehJS. If a part has gone, this throws, and every browser test fails.
export default () => {
  const plot = Bokeh.require("models/plots/plot_canvas").PlotView.prototype
  const gestures = Bokeh.require("core/ui_gestures").UIGestures
  const measure = plot._measure_layout
  if (measure == null || gestures.press_threshold == null) throw new Error("BokehJS has changed: see private.mjs")

  // Panel can measure the page between a plot's being added and its being laid out, which would throw.
  plot._measure_layout = function () {
    if (this.layout == null) this.update_layout()
    measure.call(this)
  }
  // Bokeh takes a short rest after pressing the button for a long press, and then ignores the drag.
  gestures.press_threshold = 60000
}
