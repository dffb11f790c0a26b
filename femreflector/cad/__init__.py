"""The faces as a workshop needs them: smooth surfaces, solids, parts and their figures."""
