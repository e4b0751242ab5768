"""Comparing systems on every output, with nothing to choose."""
