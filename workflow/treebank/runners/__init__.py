"""Runners of the stage graph: each decides where a task runs, never what it computes."""
