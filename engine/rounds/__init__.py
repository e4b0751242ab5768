"""Jobs whose replications are run elsewhere, a round at a time, by a simulator that Python cannot call."""
