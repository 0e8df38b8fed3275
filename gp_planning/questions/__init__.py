"""What an emulator is built to answer: a probability, a quantile, a mean or Sobol indices."""
