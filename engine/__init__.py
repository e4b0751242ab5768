"""Runs one procedure against one executor. Nothing here imports Ray."""
