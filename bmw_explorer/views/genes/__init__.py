"""The Genes tab: which genes are worth a look, where each is expressed, and what was fitted for it."""
