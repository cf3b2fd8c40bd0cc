"""Random numbers, lists, selectors and Numba's flags. Nothing here knows any physics."""
