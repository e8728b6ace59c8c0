// Shows a gesture while it is being made, and hands it to Python when it ends.
// `state` holds the tool, `corners` an unfinished line, `selection` the outline being edited.

export default (args, event) => {
  const {plot, state, corners, selection, handles, trace, gesture, grab} = args
  // Events that arrive while this script is being compiled each get a copy of it, so it keeps nothing itself.
  const memory = (trace.memory ??= {path: null, count: 0, listening: false})
  const tool = state.data.tool[0]
  const point = [event.x, event.y]
  const show = (...lines) => {
    trace.data = {xs: lines.map(line => line.map(at => at[0])), ys: lines.map(line => line.map(at => at[1]))}
  }
  const send = (kind, points = []) => {
    gesture.data = {kind: [kind], points: [points.flat()], count: [++memory.count]}
  }
  const view = Bokeh.index.find_one(plot)
  if (!memory.listening) {
    memory.listening = true
    listen(view, send, () => { memory.path = null; show() })
  }

  switch (event.event_name) {
    case "tap":
    case "doubletap":
      // Bokeh calls any two quick clicks a double click, however far apart they are.
      if (tool != "move") send("click", [point])
      break
    case "panstart":
      memory.path = tool == "move" ? null : [point]
      if (tool == "edit") send("grab", memory.path)
      break
    case "pan":
      if (memory.path == null) break
      memory.path.push(point)
      if (tool == "edit") show(...dragged(selection, handles, memory.path[0], point, grab * pixelOf(view)))
      else show(tool == "box" || tool == "region" ? box(memory.path[0], point) : memory.path)
      break
    case "panend":
      if (memory.path != null) send("drag", [...memory.path, point])
      memory.path = null
      show()
      break
    case "mousemove":
      view.canvas_view.events_el.style.cursor = {move: "grab", edit: "pointer"}[tool] ?? "crosshair"
      if (memory.path == null && corners.data.x.length > 0) show([[corners.data.x.at(-1), corners.data.y.at(-1)], point])
      else if (memory.path == null && trace.data.xs.length > 0) show()
      break
  }
}

const box = ([x0, y0], [x1, y1]) => [[x0, y0], [x1, y0], [x1, y1], [x0, y1], [x0, y0]]

const pixelOf = view => Math.abs(view.frame.x_scale.invert(1) - view.frame.x_scale.invert(0))

function dragged(selection, handles, [x0, y0], [x1, y1], reach) {
  let corner = null
  handles.data.x.forEach((x, at) => {
    const y = handles.data.y[at], distance = Math.hypot(x - x0, y - y0)
    if (distance <= reach) [corner, reach] = [[x, y], distance]
  })
  const moved = (x, y) =>
    corner == null ? [x + x1 - x0, y + y1 - y0] : x == corner[0] && y == corner[1] ? [x1, y1] : [x, y]
  return selection.data.xs.map((xs, line) => Array.from(xs, (x, at) => moved(x, selection.data.ys[line][at])))
}

function listen(view, send, abandon) {
  document.addEventListener("keydown", event => {
    const passed = event.composedPath()
    const typing = passed[0].matches?.("input, textarea, [role=combobox], [role=option]")
    if (typing || view.el.offsetWidth == 0 || passed.some(part => part.role == "dialog")) return
    const key = event.key.toLowerCase(), command = event.ctrlKey || event.metaKey
    const kind = command ? {z: event.shiftKey ? "redo" : "undo", y: "redo"}[key]
      : {enter: "finish", escape: "cancel", delete: "delete", backspace: "delete"}[key]
    if (kind == null) return
    // The browser's own undo would reach back into the last text field.
    if (command) event.preventDefault()
    abandon()
    send(kind)
  })
}
