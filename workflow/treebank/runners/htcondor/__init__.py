"""What a DAG and Dask's workers both need of HTCondor: its tools, its logs and its submit commands."""
