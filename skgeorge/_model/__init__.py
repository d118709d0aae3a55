"""y into the solvers' units, and predictions back out."""
