"""Fits to several imputations of one study."""
