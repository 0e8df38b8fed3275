"""How many runs does the emulator of spring.py need?"""

import warnings

from spring import model, space

import gp_planning as gpp

warnings.simplefilter("ignore")  # The report lists what matters.

print(gpp.recommend_n(model, tolerance=0.1, bounds=space, design="optimal"))
