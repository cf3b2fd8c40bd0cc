"""kmcos's .xml and .ini files. Start at project.py."""
