"""The race over several futures: for the least regret, the best worst case or the best average."""
