"""Banks that are derived from a finished one: its two halves, and a denser grid around a signal."""
