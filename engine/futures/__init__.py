"""The stages and the answer of a job with futures, whose engine has a row for each system in each future."""
