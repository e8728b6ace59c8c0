"""What the contents of a `Source` mean: positions, sections, genes and annotations."""
