"""A mean curve under missing outcomes, by multiply robust kernel estimating equations."""
