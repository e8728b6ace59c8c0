// Wraps a field, and hands Python whatever is entered, pasted, dropped or chosen as a file.
const MOST_BYTES = 5_000_000
const CLIP = "M16.5 6v11.5a4 4 0 0 1-8 0V5a2.5 2.5 0 0 1 5 0v10.5a1 1 0 0 1-2 0V6H10v9.5a2.5 2.5 0 0 0 5 0V5a4 4 0 0 0-8 0v12.5a5.5 5.5 0 0 0 11 0V6z"

export function render({model}) {
  const box = document.createElement("div")
  box.className = "box"
  box.innerHTML = `<div class="field"></div><input type="file" hidden>
    <button title="Take genes from a text, CSV or Excel file"><svg viewBox="0 0 24 24"><path d="${CLIP}"/></svg></button>`
  const [field, chooser, button] = box.children
  button.ariaLabel = `${model.title}: from a file`
  field.append(model.get_child("field"))

  const sendFile = file => {
    if (file.size > MOST_BYTES) return model.send_msg({kind: "too large"})
    const reader = new FileReader()
    reader.onload = () => model.send_msg({kind: "file", content: reader.result.split("base64,")[1] ?? ""})
    reader.readAsDataURL(file)
  }
  let typed = false
  const take = (event, text) => {
    event.preventDefault()
    event.stopPropagation()
    model.send_msg({kind: "text", content: text})
    typed = false
    // The open menu would hide what was added. With none open, this key would close a dialog instead.
    const [input] = event.composedPath()
    if (input.ariaExpanded == "true") {
      input.dispatchEvent(new KeyboardEvent("keydown", {key: "Escape", bubbles: true}))
    }
  }
  button.onclick = () => chooser.click()
  chooser.onchange = () => {
    sendFile(chooser.files[0])
    chooser.value = ""
  }
  box.ondragover = event => event.preventDefault()
  box.ondrop = event => {
    event.preventDefault()
    if (event.dataTransfer.files.length) sendFile(event.dataTransfer.files[0])
    else take(event, event.dataTransfer.getData("text"))
  }
  // A one-line field would lose the lines and columns of a pasted table.
  field.addEventListener("paste", event => {
    const text = event.clipboardData.getData("text")
    if (model.searches || /[\n\t]/.test(text.trim())) take(event, text)
  }, true)
  if (model.searches) {
    // Left to itself, the field takes the first gene that starts alike, even if nothing is typed.
    field.addEventListener("input", () => typed = true, true)
    field.addEventListener("keydown", event => {
      const [input] = event.composedPath()
      if (event.key != "Enter") return
      const id = input.getAttribute("aria-activedescendant")
      const highlighted = id && (input.getRootNode().getElementById(id) ?? document.getElementById(id))
      const text = highlighted?.textContent ?? (typed ? input.value : "")
      if (text) take(event, text)
      else event.stopPropagation()
    }, true)
    field.addEventListener("focusout", () => model.send_msg({kind: "left"}))
  }
  return box
}
