"""Running the tasks on Dask: on this machine, on a cluster that is running, or on workers that HTCondor starts.

Users' scripts may give this package's name to `dask worker --preload`, so it has to stay importable.
"""
