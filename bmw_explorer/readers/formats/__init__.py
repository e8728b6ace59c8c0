"""One module for each kind of input. Each gives a `Source` and leaves its meaning to others."""
