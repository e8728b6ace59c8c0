"""Which columns of a table of cells are genes."""
