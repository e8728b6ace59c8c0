"""From the files that people have to a `Section`."""

from bmw_explorer.readers.choices import ChoiceNeeded
from bmw_explorer.readers.opening import read_section, section_from_anndata, section_of

__all__ = ["ChoiceNeeded", "read_section", "section_from_anndata", "section_of"]
