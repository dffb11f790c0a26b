"""Random rays of known sources, and the Zemax files that hold them."""

import struct

import numpy as np

import femreflector as fr


def lambertian(count, side=0.0, sine=1.0, seed=0):
    """An even die, out to the angle with this sine."""
    random = np.random.default_rng(seed)
    across = sine * np.sqrt(random.random(count)) * np.exp(2j * np.pi * random.random(count))
    starts = np.c_[(random.random((count, 2)) - 0.5) * side, np.zeros(count)]
    return np.c_[starts, across.real, across.imag, np.sqrt(1 - abs(across) ** 2), np.ones(count)]


def gaussian(count, divergence, depths=((0, 0), (0, 0))):
    """A diode with these full 1/e² angles. Its rays start at `depths` times their slopes."""
    widths = np.tan(np.radians(divergence) / 2) / 2
    slopes = np.c_[np.random.default_rng(0).normal(size=(count, 2)) * widths, np.ones(count)]
    s = slopes / np.linalg.norm(slopes, axis=1, keepdims=True)
    return np.c_[slopes[:, :2] @ depths, np.zeros(count), s, np.ones(count)]


def read_rays(folder, rays, microns=0.0, flux=0.0, lumens=False):
    """An eighth column holds each ray's wavelength in µm."""
    kinds = 2 * (rays.shape[1] == 8), lumens, 0, 0
    figures = flux, flux, microns, *[0] * 4, 4, *[0] * 13, *kinds
    header = struct.pack("<iI100s7fI13f4i", 1010, len(rays), b"", *figures)
    (folder / "rays.sdf").write_bytes(header + rays.astype("<f4").tobytes())
    return fr.read_intensity(folder / "rays.sdf")


def lit_by(profile, half_angle=30, **parts):
    layout = fr.Layout(
        target_distance=200, reduced_path_length=125, first_mirror_distance=24, branch="concave"
    )
    target = fr.Target(fr.Rectangle((60, 40), center=(95, 0)))
    return fr.Problem(fr.Source(half_angle=half_angle, profile=profile), target, layout, **parts)
