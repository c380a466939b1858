"""The regressors, from sites to points."""
