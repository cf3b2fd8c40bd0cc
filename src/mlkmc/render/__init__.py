"""Figures and tables, from datasets alone."""
