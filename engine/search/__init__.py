"""A job whose systems are a space: the search, the races that follow it, and their answer."""
