"""The registry of formats that `mlkmc plot` writes a whole result in, by the file's suffix."""

from mlkmc.formats.xyz import write_xyz

WRITERS = {".xyz": write_xyz, ".extxyz": write_xyz}
