"""Reads tables of runs from the files that people and their programs write.

A file passes through these modules in order:

formats     bytes to rows of text cells: delimited text, a workbook, or a SPICE log
layout      the header among titles and comments, and each row lined up under it
summaries   the rows that hold averages or totals
sheet       the named columns of one file, and their numbers
roles       inputs, outputs and bookkeeping, by each column's name and the kind of its cells
screening   the same by the columns' values, so that no output passes for an input
failures    the runs that failed, and what they say of their points
table       the runs of all the files, as `NamedRuns`

`cells` reads a single cell, and `names` a single name.
"""
