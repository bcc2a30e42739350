"""NAG's Python interface to its optimization modelling suite, under the rules of Mark 26."""

from . import opt, utils
from .opt import e04rjf

__all__ = ["e04rjf", "opt", "utils"]
