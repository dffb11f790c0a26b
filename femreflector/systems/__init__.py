"""The kinds of optical system. system.py says what each kind has to supply."""
