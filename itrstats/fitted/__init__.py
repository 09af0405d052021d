"""One fit's state, the user's labels, held-out rows, and how an answer is declared."""
