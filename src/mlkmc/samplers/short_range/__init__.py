"""The pattern kernel, which runs any system of short range. Start at kernel.py."""
