// Runs when the page is ready, and again if its connection is lost.
export default ({occasion}) => (occasion == "connection_lost" ? reloadWhenBack() : closeListsOnEnter())

// The address names the work, so a reload is all that coming back takes, even after a restart of the server.
function reloadWhenBack() {
  const note = document.createElement("div")
  note.textContent = "The connection to BMW Explorer was lost. Your work will reopen when it is back."
  note.style.cssText = `position: fixed; inset: 0; z-index: 9999; display: grid; place-items: center;
    background: #000b; color: white; font: 16px Roboto, sans-serif`
  const attempt = () => {
    document.body.append(note)
    // Any answer will do, and a request for the page itself would start a session each time.
    fetch("static/js/bokeh.min.js", {method: "HEAD", cache: "no-store"})
      .then(reply => (reply.status < 502 ? location.reload() : Promise.reject()))
      .catch(() => setTimeout(attempt, 1000))
  }
  setTimeout(attempt, 1000)
}

// A search box keeps its list open over the page after Enter has picked from it.
function closeListsOnEnter() {
  document.addEventListener("keyup", event => {
    const [target] = event.composedPath()
    if (event.key == "Enter" && target.matches?.("input[role=combobox]")) target.blur()
  })
}
