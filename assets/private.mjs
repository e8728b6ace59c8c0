// The page's changes to private parts of BokehJS and Panel. A hidden tab gets no changes, so these concern
// mostly parts that are still being drawn. If a part has gone, the page warns and goes on without that mend.
const plot = () => Bokeh.require("models/plots/plot_canvas").PlotView.prototype
const table = () => Bokeh.Panel.DataTabulator.prototype.default_view.prototype

for (const mend of [newPlots, newLayouts, resizedPlots, newTables, slowDrags]) {
  try {
    // All of a mend's parts are looked up before any is changed, since half of one could be worse than none.
    const changes = mend()
    for (const [owner, name] of changes) if (owner[name] == null) throw new Error(`there is no ${name}`)
    for (const [owner, name, change] of changes) owner[name] = change(owner[name])
  } catch (error) {
    console.warn(`BokehJS or Panel has changed, so the page goes on without ${mend.name}: ${error.message}`)
  }
}

// Panel can measure the page between a plot's being added and its being laid out, which would throw.
function newPlots() {
  return [[plot(), "_measure_layout", measure => function () {
    if (this.layout == null) this.update_layout()
    measure.call(this)
  }]]
}

// A row or column listens for changes only once it and its siblings are built, and would miss new children.
function newLayouts() {
  const layout = Bokeh.require("models/layouts/layout_dom").LayoutDOMView.prototype, behind = new WeakSet()
  return [
    [layout, "connect_signals", connect => function () {
      connect.call(this)
      const wanted = this.model.children, built = this._child_views
      if (built == null || !Array.isArray(wanted) || wanted !== this.child_models) return
      if (wanted.length != built.size || wanted.some(child => !built.has(child))) behind.add(this)
    }],
    [layout, "after_render", finish => function () {
      finish.call(this)
      if (behind.delete(this)) setTimeout(() => this.el.isConnected && this.update_children())
    }],
  ]
}

// Bokeh misses a change of size that follows a layout within one frame. It also skips the painting of a hidden
// plot and does not make up for it, though the theme can change meanwhile.
function resizedPlots() {
  const hidden = new WeakSet()
  return [[plot(), "after_resize", react => function () {
    react.call(this)
    const {offsetWidth: width, offsetHeight: height} = this.el, laid = this.layout?.bbox
    if (width > 0 && laid && Math.hypot(laid.width - width, laid.height - height) > 3) this.compute_layout?.()
    if (width == 0) hidden.add(this)
    // After the frame in which the page is laid out.
    else if (hidden.delete(this)) requestAnimationFrame(() => setTimeout(() => this.el.isConnected && this.request_repaint()))
  }]]
}

function newTables() {
  const waiting = new WeakSet()
  return [
    // A table listens for changes before it is drawn, and one that comes then would throw. Drawing picks it up.
    [table(), "on_change", follow => function (properties, action, ...rest) {
      follow.call(this, properties, () => this.tabulator == null || action.call(this), ...rest)
    }],
    // Rows that come while a table is being built, as just after new columns, would be dropped for good.
    [table(), "setData", setData => function () {
      if (this._initializing || this._building) waiting.add(this)
      return setData.call(this)
    }],
    [table(), "tableBuilt", built => function () {
      built.call(this)
      if (waiting.delete(this)) this.setData().then(() => this.postUpdate())
    }],
  ]
}

// Bokeh takes a short rest after pressing the button for a long press, and then ignores the drag.
function slowDrags() {
  return [[Bokeh.require("core/ui_gestures").UIGestures, "press_threshold", () => 60000]]
}
