"""From measurements, through a global search, to a forest with honest intervals."""
