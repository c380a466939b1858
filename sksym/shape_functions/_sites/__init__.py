"""Where the sites lie: their range, span, grid and neighbours."""
