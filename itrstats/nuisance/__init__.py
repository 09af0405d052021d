"""Models of everything but the effect: propensity, baseline and the folds they share."""
