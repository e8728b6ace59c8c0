// The page's changes to private parts of BokehJS and Panel. If one has gone, this throws, and every browser test fails.
patch()

function patch() {
  const plot = Bokeh.require("models/plots/plot_canvas").PlotView.prototype
  const bar = Bokeh.require("models/annotations/base_color_bar").BaseColorBarView.prototype
  const table = Bokeh.Panel.DataTabulator.prototype.default_view.prototype

  // Panel can measure the page between a plot's being added and its being laid out, which would throw.
  replace(plot, "_measure_layout", measure => function () {
    if (this.layout == null) this.update_layout()
    measure.call(this)
  })
  // A plot that changes while it is hidden would come back with its old picture, unless its size changed too.
  replace(plot, "after_resize", react => function () {
    react.call(this)
    // After the frame in which the page is laid out.
    requestAnimationFrame(() => setTimeout(() => this.el.isConnected && this.is_displayed && this.request_repaint()))
  })
  // A colour bar that changes before its first layout would throw on marking that layout as out of date.
  for (const name of ["_apply_axis_properties", "_apply_title_properties"]) {
    replace(bar, name, apply => function () {
      const early = this.layout == null
      if (early) this.layout = {}
      apply.call(this)
      if (early) this.layout = undefined
    })
  }
  // A table listens for changes before it is drawn, and one that comes then would throw. Drawing picks it up.
  replace(table, "on_change", follow => function (properties, action, ...rest) {
    follow.call(this, properties, () => this.tabulator == null || action.call(this), ...rest)
  })
  // Rows that come while a table is being built, as just after new columns, would be dropped for good.
  const waiting = new WeakSet()
  replace(table, "setData", setData => function () {
    if (this._initializing || this._building) waiting.add(this)
    return setData.call(this)
  })
  replace(table, "tableBuilt", built => function () {
    built.call(this)
    if (waiting.delete(this)) this.setData().then(() => this.postUpdate())
  })
  // Bokeh takes a short rest after pressing the button for a long press, and then ignores the drag.
  replace(Bokeh.require("core/ui_gestures").UIGestures, "press_threshold", () => 60000)
  // Before each stroke, Bokeh asks the browser whether CSS overrides its colour or width. Here none does.
  replace(Bokeh.require("core/visuals/visual").VisualProperties.prototype, "_get_css_value", () => () => "")
  layOutOnce()
}

// Bokeh lays the whole page out anew for each property that changes, and for each part that is resized.
function layOutOnce() {
  const view = Bokeh.require("models/layouts/layout_dom").LayoutDOMView.prototype
  const rootOf = part => (part.is_managed ? rootOf(part.parent) : part)
  const drain = (parts, action) => {
    const roots = new Set([...parts].filter(part => part.el.isConnected).map(rootOf))
    parts.clear()
    roots.forEach(action)
  }
  const changed = new Set(), resized = new Set()
  let patching = false
  replace(view, "invalidate_layout", invalidate => function () {
    if (patching && this.el.isConnected) changed.add(this)
    else invalidate.call(this)
  })
  replace(Bokeh.require("document").Document.prototype, "apply_json_patch", apply => function (...patch) {
    patching = true
    try {
      apply.apply(this, patch)
    } finally {
      patching = false
      drain(changed, root => root.invalidate_layout())
    }
  })
  replace(view, "_after_resize", react => function () {
    if (!this.is_managed) return react.call(this)
    if (resized.size == 0) requestAnimationFrame(() => drain(resized, root => root.compute_layout()))
    resized.add(this)
  })
}

function replace(owner, name, change) {
  if (owner[name] == null) throw new Error(`BokehJS or Panel no longer has ${name}: see private.mjs`)
  owner[name] = change(owner[name])
}
