"""The inputs of a study, which the package holds as columns of floats.

`types` and `distributions` describe one input, and `constraints` what ties several together.
`region.Region` joins them into the measure over which errors are averaged, and `space.Space` is its
public face. A region is read from a user's arguments by `bounds`, from the runs by `inference`, and
narrowed by the text of a condition in `conditions`. `frames` converts users' tables to floats and
back, and `filling` spreads points over a region.
"""
