"""A rule of whole points: how it is learned, valued and drawn."""
