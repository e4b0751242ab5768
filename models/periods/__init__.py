"""Models that give a value for each period: how long they run, and what is kept of a run."""
