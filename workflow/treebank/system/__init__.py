"""The running program: its settings, its pool of processes, and what it says on the terminal."""
