"""How well the mean of a random simulator is modelled, forecast and designed for."""
