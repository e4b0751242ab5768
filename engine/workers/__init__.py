"""Where replications are simulated, and how work is shared among workers."""
