"""The sizes beyond which input is refused. docs/reference.md states them."""

import os
from pathlib import Path
from typing import Any

from mlkmc.checks import InputError

SITES = 2**30  # site numbers are stored in 32 bits
OUTPUT_TIMES = 10**7
GRID_POINTS = 100_000
RESULT_BYTES = 10**11
EXPONENT = 600.0  # leaves room below log(largest float) = 709 to sum the rates of all sites
ENERGY_RATIO = 1e12  # of the largest pair energy to the smallest, or to kT if that is more
MEMORY_SHARE = 0.8


def memory() -> int:
    """Bytes that this process may use: MLKMC_MEMORY_GB, or a share of the machine's."""
    if given := os.environ.get("MLKMC_MEMORY_GB"):
        try:
            return int(float(given) * 1e9)
        except (ValueError, OverflowError):
            raise InputError(f"must be a number; got {given!r}", "MLKMC_MEMORY_GB") from None
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (text := container.read_text().strip()).isdigit():
        total = min(total, int(text))
    return int(MEMORY_SHARE * total)


def all_cores() -> int:
    """The cores that this process may use."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def require_comparable(energies: Any) -> None:
    """Refuse pair energies, in units of kT, of which the largest would round the others away."""
    sizes = abs(energies[energies != 0])
    if len(sizes) and sizes.max() > ENERGY_RATIO * max(sizes.min(), 1):
        raise InputError(
            f"one term has an energy of {sizes.max():.3g} kT, beside which the smaller ones would "
            "be rounded away. To exclude it, write .inf"
        )


def require_memory(size: float, what: str, remedy: str, key: str) -> None:
    """Refuse `what` if its `size` in bytes does not fit."""
    if size > memory():
        raise InputError(
            f"{what} would need {min(size, 10**300) / 1e9:.3g} GB of memory, and the limit here is "
            f"{memory() / 1e9:.3g} GB; {remedy}",
            key,
        )
