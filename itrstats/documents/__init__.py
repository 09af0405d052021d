"""What a summary says, and how that is shown as text, HTML or LaTeX."""
