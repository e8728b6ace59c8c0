"""Parts of the page that Bokeh lays out on their own."""

from typing import Any, ClassVar

import panel as pn


class Wrapper(pn.custom.JSComponent):
    child = pn.custom.Child()

    _esm = 'export function render({model}) { return model.get_child("child") }'
    _stylesheets: ClassVar = [
        ":host { display: flex; flex-direction: column; min-width: 0; min-height: 0; }"
        ":host > .wrapper { display: contents; }"
    ]


def island(content: Any, sizing_mode: str) -> Wrapper:
    """A change makes Bokeh lay out the whole page, unless it is in a component that another one holds."""
    inner = Wrapper(child=content, sizing_mode=sizing_mode, margin=0)
    return Wrapper(child=inner, sizing_mode=sizing_mode, margin=0)
