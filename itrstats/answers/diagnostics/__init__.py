"""Whether these data can compare the treatments."""
