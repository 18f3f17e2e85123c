"""The column's physics: what sections 2, 3 and 6 of the paper derive from the parameters."""

from .assumptions import Assumption
from .column import Column
from .parts import CrossSections, Flow, Mound

__all__ = ["Assumption", "Column", "CrossSections", "Flow", "Mound"]
