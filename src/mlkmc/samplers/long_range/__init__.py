"""The kernel for a system with charges or a long range. Start at kernel.py."""
