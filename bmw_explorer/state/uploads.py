"""Uploaded files, each in a new folder of its owner's."""

import re
import shutil
import uuid
from pathlib import Path

from bmw_engine import BMWError
from bmw_explorer.readers.limits import MAX_UPLOAD_BYTES
from bmw_explorer.state.access import Visitor


class Arrival:
    """A file that comes in chunks. A fault is kept until `finish`, so that it is reported once."""

    def __init__(self, visitor: Visitor, name: str) -> None:
        # The browser chooses the name, so only its last part is used, and only as a name.
        base = re.sub(r'[\x00-\x1f:*?"<>|]', "_", re.split(r"[/\\]", name)[-1]).strip(". ")[-80:] or "upload"
        self.path = visitor.uploads / uuid.uuid4().hex / base
        self._size = 0
        self._fault = ""

    def add(self, chunk: bytes) -> None:
        self._size += len(chunk)
        if self._size > MAX_UPLOAD_BYTES:
            self._fault = (
                f"Uploads are limited to {MAX_UPLOAD_BYTES / 2**30:g} GB. Open the file by its path."
            )
        if self._fault:
            return
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self.path.open("ab") as file:
                file.write(chunk)
        except OSError as error:
            self._fault = (
                f"The upload could not be stored: {error.strerror}. Free some space, or give its path."
            )

    def finish(self) -> Path:
        if self._fault:
            shutil.rmtree(self.path.parent, ignore_errors=True)
            raise BMWError(self._fault)
        return self.path
