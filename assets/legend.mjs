// Every label with its colour and count. A click on the name singles it out, and one on the box hides it.
export function render({model}) {
  const list = document.createElement("div")
  const draw = () => {
    const hidden = new Set(model.hidden)
    const names = model.entries.map(([name]) => name)
    list.replaceChildren(...model.entries.map(([name, colour, count]) => {
      const row = document.createElement("div")
      row.className = hidden.has(name) ? "row off" : "row"
      row.innerHTML = `<input type="checkbox"><button></button><span></span>`
      const [box, label, figure] = row.children
      const alone = !hidden.has(name) && hidden.size == names.length - 1
      Object.assign(box, {checked: !hidden.has(name), ariaLabel: `Show ${name}`})
      box.style.setProperty("--colour", colour)
      box.onchange = () => { model.hidden = names.filter(each => (each == name) != hidden.has(each)) }
      Object.assign(label, {textContent: name, title: alone ? "Show all" : `Show only ${name}`})
      label.onclick = () => { model.hidden = alone ? [] : names.filter(each => each != name) }
      figure.textContent = count
      return row
    }))
  }
  model.on(["entries", "hidden"], draw)
  draw()
  return list
}
