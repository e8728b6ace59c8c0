"""Steps that the tests of saved work share."""

import json
import shutil
import uuid
from pathlib import Path

from bmw_explorer.state import saved, workspaces


def close(keeper, until):
    """Close the tab, and wait until its work has left memory."""
    keeper.close()
    until(
        keeper.store, lambda: workspaces.find(keeper.store.visitor.owner, keeper.store.saving.work_id) is None
    )
    return keeper.store.saving.work_id


def fitted(keeper, until):
    keeper.store.fitting.start()
    until(keeper.store, lambda: keeper.store.fitting.running is None)
    return keeper


def archived(version, **changes):
    """The name of a copy, in the store, of the work that this version of the format wrote."""
    source = Path(__file__).with_name(f"work-v{version}")
    folder = shutil.copytree(source, saved.folder_of("local", uuid.uuid4().hex))
    (folder / "work.json").write_text(json.dumps(record_of(folder.name) | changes))
    return folder.name


def record_of(work_id):
    return json.loads((saved.folder_of("local", work_id) / "work.json").read_text())
