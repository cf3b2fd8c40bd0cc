"""For projects made by mlkmc 0.1.0, whose rules import these names from here."""

from mlkmc.workflow import PAPER, SECTIONS, available, own_studies

__all__ = ["PAPER", "SECTIONS", "available", "own_studies"]
