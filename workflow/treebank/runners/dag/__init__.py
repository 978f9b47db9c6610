"""Running the tasks as the jobs of a DAG, which HTCondor's DAGMan leads."""
