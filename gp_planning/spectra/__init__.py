"""Mercer eigenvalues and eigenfunctions of a kernel on a region. Internal."""
