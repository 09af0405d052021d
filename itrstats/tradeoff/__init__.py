"""Benefit against harm: several outcomes of one study, weighed into one."""
