"""Tells whether a model has been edited since a job stored its replications."""
