"""Criteria that choose where to run next, with a module for each method.

`imspe` minimises the integrated variance, `entropy` follows Wynn and Youssef, and `jackknife`
follows Kleijnen and van Beers. Each takes a problem for every output and gives points (k, d).
Designs that need no model are in `_space.filling`.
"""
