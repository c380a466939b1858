"""Piecewise polynomials on grids and simplices."""
