"""What a reader decided by itself, and the questions that it must ask."""

import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from bmw_engine import BMWError
from bmw_explorer.names import flag, listed
from bmw_explorer.section import ColumnRoles, Guess


class ChoiceNeeded(BMWError):
    """Reading can go on once the `option` of `ReadOptions` is set.

    `choices` maps each possible value to its label. It is empty when the answer is a file or free text.
    `question` is the message without its advice for the command line.
    """

    def __init__(self, question: str, option: str, choices: Mapping[str, str] | Iterable[str] = ()) -> None:
        self.question = question
        self.option = option
        self.choices = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
        among = f", one of: {listed(map(shlex.quote, self.choices), 12)}" if self.choices else ""
        among = f" {shlex.quote(next(iter(self.choices)))}" if len(self.choices) == 1 else among
        super().__init__(f"{question} Give {flag(option)}{among}.")

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.question, self.option, self.choices)


def column_list(columns: Iterable[str]) -> str:
    """Columns as an option lists them. `vocabulary.names_in` reads it back."""
    return ",".join(column.replace(",", "\\,") for column in columns)


@dataclass
class Log:
    """The notes and guesses gathered while one input is read."""

    notes: list[str] = field(default_factory=list)
    guesses: dict[str, Guess] = field(default_factory=dict)
    roles: ColumnRoles = field(default_factory=ColumnRoles)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def sorted_columns(self, roles: ColumnRoles) -> None:
        """Keep what each column was taken for, and name each doubtful one and the flag to overrule it."""
        self.roles = roles
        for is_gene, option in ((True, "annotation_columns"), (False, "gene_columns")):
            if doubts := [doubt for doubt in roles.doubts if doubt.is_gene == is_gene]:
                named = "; ".join(f"{doubt.column} ({doubt.reason})" for doubt in doubts)
                taken = "kept as genes" if is_gene else "not taken as genes"
                overrule = shlex.quote(column_list(doubt.column for doubt in doubts))
                self.note(
                    f"Doubtful, and {taken}: {named}. To overrule that, give {flag(option)} {overrule}."
                )

    def guess(self, option: str, value: str | bool, choices: Mapping[Any, str] | Iterable[str]) -> None:
        labels = dict(choices) if isinstance(choices, Mapping) else {name: name for name in choices}
        self.guesses[option] = Guess(option, value, {**labels, value: labels.get(value, str(value))})
