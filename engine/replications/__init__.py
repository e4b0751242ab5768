"""A job's replications: the store that holds them as it runs, and the record that outlives it."""
