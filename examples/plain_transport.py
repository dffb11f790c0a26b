"""A convergence study of optimal transport with the quadratic cost, and no optics.

The density on a square is made to fit a chosen convex potential, whose gradient is the exact map.
The picture goes to plain_transport.png.
"""

import numpy as np

import femreflector as fr

# The potential is ½ |x|² + a cos(π x1) cos(π x2). Its gradient keeps each side of the square.
AMPLITUDE = 0.04


def exact_map(x):
    sines, cosines = np.sin(np.pi * x), np.cos(np.pi * x)
    return x - AMPLITUDE * np.pi * sines * cosines[:, ::-1]


def density(x):
    """The determinant of the potential's Hessian, since the target's density is even."""
    diagonal = 1 - AMPLITUDE * np.pi**2 * np.cos(np.pi * x).prod(axis=1)
    mixed = AMPLITUDE * np.pi**2 * np.sin(np.pi * x).prod(axis=1)
    return diagonal**2 - mixed**2


square = fr.Rectangle(2)
transport = fr.Transport(fr.Target(square, density), fr.Target(square))
study = fr.refinement_study(transport, degree=(1, 2, 3), levels=3, reference=exact_map)
print(study)
study.plot("plain_transport.png")
