"""What a result says beside its guarantee: the confirmation, the systems that failed, and notes on reading it."""
