"""Finding theta: starts, ranges, the optimisers, and what to warn of."""
