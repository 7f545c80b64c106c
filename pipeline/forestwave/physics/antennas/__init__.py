"""Antennas as sets of current elements, [3.19]: their shapes, and what passes between two of them."""
