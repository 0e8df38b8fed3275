"""`AutoGP`: a committee of Gaussian processes, fitted and weighted into an ensemble."""
