"""From the minima of the misfit to what the data do and do not determine."""
