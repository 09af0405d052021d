"""Whether the effect differs between people, and along what."""
