"""The terms of a system's energy."""
