"""`kernel="search"`: grow the automatic kernel greedily, by evidence."""

from .growth import choose, revise

__all__ = ["choose", "revise"]
