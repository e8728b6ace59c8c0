from bmw_explorer.state.store import Store
from bmw_explorer.views.parts import watch_now
from bmw_explorer.views.resting import awake
from bmw_explorer.views.tab import Tab
from tests.views.pages import until


class Listening(Tab):
    key = "tissue"


def test_a_hidden_tab_hears_nothing_and_catches_up_once():
    store, heard = Store(), []
    tab = Listening(store)
    tab.follow(lambda: heard.append(("follow", store.view.gene)), "view.gene")
    watch_now(tab.store, lambda: heard.append(("watch", store.view.gene)), "view.gene")
    tab.follow(lambda: heard.append(("unchanged", store.view.dark)), "view.dark")
    heard.clear()

    store.view.tab = "maps"
    store.view.gene = "A"
    store.view.gene = "B"
    tab.store.background.every_poll.append(lambda: heard.append(("poll",)))
    job = tab.store.background.run("job", lambda _: 7, lambda value: heard.append(("job", value)))
    awake(tab.store).background.run("download", lambda _: 8, lambda value: heard.append(("download", value)))
    until(store, lambda: job.finished.is_set() and heard)
    store.background.poll()
    assert heard == [("download", 8)]

    store.view.tab = "tissue"
    store.background.poll()
    assert heard[1:] == [("follow", "B"), ("watch", "B"), ("job", 7), ("poll",)]
