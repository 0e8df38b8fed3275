"""Reads tables of runs from the files that people and their programs write."""
