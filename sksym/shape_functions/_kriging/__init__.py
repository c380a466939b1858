"""Kriging: the weights of a Gaussian process that is learnt from the values.

`kriging` checks the arguments, and `selection` settles those that are "auto". For that,
`search` maximizes the `likelihood`, and `validation` tries the result at left-out
sites. `process` then answers queries by its `system`, or among many sites by `patches`
of systems on `cells` of sites.
"""
