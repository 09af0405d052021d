"""One module for each method: arrays in, a fitted effect model out."""
