"""A job's replications: kept as it runs, read afterwards, handed on to a job that extends it, or simulated again."""
