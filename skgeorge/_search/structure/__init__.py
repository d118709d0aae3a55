"""`kernel="search"`: grow the automatic kernel greedily, by evidence."""
