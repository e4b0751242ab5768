"""The search for good designs in a space too large to list. It makes no claim: a race of its finalists does."""
