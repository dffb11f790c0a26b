"""The five columns of a row that stands for a layout. systems/parameters.py defines them."""

ANCHOR = 0  # the distance that fixes where one face stands
CENTRE_1 = 1  # the pattern's centre along a1
CENTRE_2 = 2  # the pattern's centre along a2
LENGTH = 3  # the reduced path length of two mirrors, or the thickness of a lens
BRANCH = 4  # convex or concave
COLUMNS = 5

# All columns before the branch hold lengths, which can vary continuously.
CONTINUOUS = slice(0, BRANCH)
