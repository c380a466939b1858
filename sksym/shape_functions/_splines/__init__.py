"""B-splines on lines and full grids."""
