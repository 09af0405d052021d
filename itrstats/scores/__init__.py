"""A study's doubly robust scores, their sources, and the estimates made from them: arrays only."""
