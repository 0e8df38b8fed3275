"""What can be measured on a fitted model: RAUV, cross-validation, noise and a failed fit."""
