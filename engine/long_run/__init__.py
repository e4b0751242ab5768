"""Long-run means: the pilot that finds the length, the test on the race's own runs, and what a result says of them."""
