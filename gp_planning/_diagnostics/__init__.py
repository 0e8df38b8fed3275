"""Cross-validation, holdouts, and checks of a fit and of a design."""
