"""Which part of each count is the cell's own, and which labels are wrong."""
