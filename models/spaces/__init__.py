"""Spaces of designs that are too large to list."""
