"""The least-squares solver: from a Problem to a Solution."""
