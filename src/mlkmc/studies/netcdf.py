"""For projects made by mlkmc 0.1.0, whose scripts import these names from here."""

from mlkmc.formats.netcdf import open_result, write_dataset

__all__ = ["open_result", "write_dataset"]
