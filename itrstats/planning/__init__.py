"""How large a study must be: simulated trials, analysed as real ones are."""
