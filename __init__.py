"""GeoLayer: a graph store that spans data centers."""
