"""What a reader decided by itself, and the questions that it must ask."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.names import flag, listed
from bmw_explorer.section import Guess


class ChoiceNeeded(BMWError):
    """Reading can go on once the `option` of `ReadOptions` is set.

    `choices` maps each possible value to its label. It is empty when the answer is a file or free text.
    `question` is the message without its advice for the command line.
    """

    def __init__(self, question: str, option: str, choices: Mapping[str, str] | Iterable[str] = ()) -> None:
        self.question = question
        self.option = option
        self.choices = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
        among = f", one of: {listed(self.choices, 12)}" if self.choices else ""
        super().__init__(f"{question} Give {flag(option)}{among}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.question, self.option, self.choices)


@dataclass
class Log:
    """The notes and guesses gathered while one input is read."""

    notes: list[str] = field(default_factory=list)
    guesses: dict[str, Guess] = field(default_factory=dict)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def guess(self, option: str, value: str | bool, choices: Mapping[Any, str] | Iterable[str]) -> None:
        labels = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
        self.guesses[option] = Guess(option, value, {**labels, value: labels.get(value, str(value))})
