"""Downloads of figures, tables, the result and the report."""
