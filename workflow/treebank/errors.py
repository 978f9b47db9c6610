"""The two ways in which a command fails, and the exit code of each."""


class InputError(ValueError):
    """Bad input (exit code 2). The message names the key or line, the value and the fix."""


class RunError(RuntimeError):
    """A run failed after it began (exit code 1). Finished tasks are kept."""
