"""Reading a model, conditioning, the likelihood, predictors and posterior draws."""
