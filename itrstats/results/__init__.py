"""Results, summaries and plots: where the labels go back on."""
