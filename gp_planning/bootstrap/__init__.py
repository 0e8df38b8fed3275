"""The uncertainty of a kernel's length scales, by refits to resampled runs. Internal."""
