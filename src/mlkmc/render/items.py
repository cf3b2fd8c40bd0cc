"""For projects made by mlkmc 0.1.0, whose scripts import this name from here."""

from mlkmc.workflow import write_item

__all__ = ["write_item"]
