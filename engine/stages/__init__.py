"""The stages of a job. Its question says which there are, and in what order."""
