"""Several methods, judged against each other."""
