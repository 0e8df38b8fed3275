"""Reports and pictures of results. They show stored numbers and compute none.

`describe` turns a result into a `Content`, which `text` or `html` lays out. `plots` turns it into
a `Layout` of panels, which `figures` draws.
"""
