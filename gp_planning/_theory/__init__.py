"""Harari et al. (2018): Mercer spectra, RAUV, ERAUV and robust n; and the BLHS bootstrap."""
