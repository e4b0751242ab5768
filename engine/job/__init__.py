"""A job: as users write it, checked and ready to run, and changed into another."""
