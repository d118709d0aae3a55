"""The Vecchia approximation: each row is conditioned on a few near predecessors."""

from .solver import VecchiaSolver

__all__ = ["VecchiaSolver"]
