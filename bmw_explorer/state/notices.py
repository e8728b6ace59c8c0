"""Short messages for the user."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import param

from bmw_explorer.state.jobs import explain


@dataclass(frozen=True, eq=False)
class Notice:
    """Plain text. `level` is info, success, warning or error."""

    text: str
    level: str = "info"


class Notices(param.Parameterized):
    newest = param.Parameter(doc="The newest Notice.")

    def notify(self, text: str, level: str = "info") -> None:
        self.newest = Notice(text, level)

    def report(self, error: Exception) -> None:
        self.notify(explain(error), "error")

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Show an error of the block in the page, and carry on."""
        try:
            yield
        except Exception as error:
            self.report(error)
