"""The faces of a solution as B-spline surfaces, through one smooth potential."""
