"""The stages of a job. `sequence.py` says which there are, and in what order."""
