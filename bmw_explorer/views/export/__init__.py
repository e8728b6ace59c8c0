"""Downloads of figures, tables, the result and the report."""

from bmw_explorer.views.export.view import ExportView

__all__ = ["ExportView"]
