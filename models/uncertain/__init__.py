"""Uncertain inputs: how a job gives them, and the worlds that are drawn from them."""
