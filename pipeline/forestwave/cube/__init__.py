"""A study's results: in memory, in a Zarr store, and in archives."""
