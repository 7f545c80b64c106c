"""From the grid of a study, or the rows of a fit, to calls of the engine."""
