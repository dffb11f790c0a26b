"""Keeping the faces out of the light: obstruction, gaps, and the search for a layout."""
