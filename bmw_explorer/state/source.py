"""What is open, and what is being opened."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import param

from bmw_explorer.readers import ChoiceNeeded
from bmw_explorer.section import ReadOptions
from bmw_explorer.state.background import Background
from bmw_explorer.state.jobs import explain


@dataclass(frozen=True, eq=False)
class Question:
    """A reader cannot go on with `path` and `options` until the user answers."""

    path: Path
    options: ReadOptions
    choice: ChoiceNeeded


class Source(param.Parameterized):
    """`attempt` is the path and options last tried. `stamp` is the open file's size and time of change."""

    section = param.Parameter(doc="The open Section, or None.")
    batch = param.Parameter(doc="The path of an open batch folder, or None.")
    opening = param.String(doc="The name of the input that is being read, if any.")
    question = param.Parameter(doc="A reader's open Question, or None.")
    problem = param.String(doc="Why the last input could not be opened.")

    def __init__(self, background: Background) -> None:
        super().__init__()
        self.attempt: tuple[Path, ReadOptions] | None = None
        self.stamp: str | None = None
        self._background = background

    def read(
        self,
        name: str,
        work: Callable[[], Any],
        on_done: Callable[[Any], object],
        *,
        attempt: tuple[Path, ReadOptions] | None = None,
        on_error: Callable[[Exception], None] | None = None,
    ) -> None:
        """Run `work` as the one thing being opened. A reader's question about `attempt` goes to the user."""

        def done(value: Any) -> None:
            try:
                on_done(value)
            finally:
                self.opening = ""

        def failed(error: Exception) -> None:
            if on_error is not None:
                on_error(error)
            elif isinstance(error, ChoiceNeeded) and attempt is not None:
                self.param.update(opening="", question=Question(*attempt, error))
            else:
                self.param.update(opening="", problem=explain(error))

        self.attempt = attempt
        self.param.update(opening=name, question=None, problem="")
        self._background.run("open", lambda _: work(), done, on_error=failed)

    def refuse(self, error: Exception) -> None:
        """Say why something could not be opened that never came as far as a reader."""
        self.attempt = None
        self.param.update(question=None, problem=str(error))
