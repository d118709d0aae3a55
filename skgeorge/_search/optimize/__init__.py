"""Local optimisers of the log posterior."""
