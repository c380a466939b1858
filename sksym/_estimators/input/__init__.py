"""Reading sites, points and weights at the public boundary."""
