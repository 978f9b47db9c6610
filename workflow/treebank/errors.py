"""The two ways in which a command fails, and the exit code of each."""


class InputError(ValueError):
    """Bad input: a config, a file or an argument that treebank cannot use.

    The message names the key or line, its value, and how to mend it. A command exits with the code 2.
    """


class RunError(RuntimeError):
    """A run that failed after it began, as when a waveform cannot be made or a worker is lost.

    Finished tasks are kept, so building again in the same folder resumes the run. A command exits with the code 1.
    """
