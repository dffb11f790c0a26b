"""The least-squares solver: from a TransportProblem to a MapSolution. It knows no optics."""
