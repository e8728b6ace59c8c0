"""A result as tables, figures and a report, drawn without a browser."""
