"""Zacros's folders. docs/other_codes.md lists what is assumed of them. Start at folder.py."""
