"""Several trials, or any large blocks: how their effects differ."""
