"""Coverage maps: a site's cube seen from above, as a plot, a GeoTIFF or a KMZ."""
