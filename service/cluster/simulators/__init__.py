"""A job's simulators on Ray: how many it has, and on which nodes."""
