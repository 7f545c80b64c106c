"""From a study file to a grid, its chunks, a Zarr store and an archive; and the cluster that does the work."""
