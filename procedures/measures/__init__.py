"""What a race compares or limits: a known value, a mean, a quantile or a ratio of means, with bounds on its truth."""
