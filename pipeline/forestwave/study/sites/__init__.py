"""Real places: rasters of the terrain and the canopy, and the profiles that are cut from them."""
