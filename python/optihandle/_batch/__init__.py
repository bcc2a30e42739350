"""Many problems in one call: families that share a model, and batches of unrelated ones."""

from .family import BatchResult, solve_many
from .unrelated import solve_batch, solve_each

__all__ = ["BatchResult", "solve_batch", "solve_each", "solve_many"]
