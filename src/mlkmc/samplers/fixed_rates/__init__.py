"""The kernel for a small mechanism whose rates are all fixed. Start at kernel.py."""
