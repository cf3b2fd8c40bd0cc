"""Answers that need no random numbers."""
