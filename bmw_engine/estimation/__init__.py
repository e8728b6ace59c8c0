"""Finding the parameters: their coordinates, the penalty, the optimiser and the two stages."""
