"""Every weak form of the method, in the symbols of docs/method.md.

Points of the plane are complex numbers. `w` holds the known fields at the quadrature points:
`weight` is α ω² inside the domain and (1 − α) λ on its boundary, `e`, `alpha` and `beta` make up
C, `conformal` and `shear` are the parts of C Dm, and `t` and `q` those of the nearest admissible P.
"""

from typing import Any

import numpy as np
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

# The m step of the alternating method. For mirrors, both components of m share its matrix.


@BilinearForm
def map_stiffness(m: Any, eta: Any, w: Any) -> Any:
    """α ∫ ω² Dm : Dη. The weight takes in a part of CᵀC."""
    return w.weight * dot(grad(m), grad(eta))


@LinearForm(dtype=complex)
def map_load(eta: Any, w: Any) -> Any:
    """α ∫ ω² Cᵀ(P − C Dm) : Dη. `wanted` holds the columns of that first matrix."""
    return w.weight * dot(w.wanted, grad(eta))


@BilinearForm
def boundary_mass(m: Any, eta: Any, w: Any) -> Any:
    """(1 − α) ∮ λ m · η."""
    return w.weight * m * eta


@LinearForm(dtype=complex)
def boundary_load(eta: Any, w: Any) -> Any:
    """(1 − α) ∮ λ (b − m) · η."""
    return w.weight * (w.b - w.m) * eta


# The potential.


@BilinearForm
def potential_stiffness(u: Any, v: Any, w: Any) -> Any:
    """∫ κ ∇u · ∇v."""
    return w.kappa * dot(grad(u), grad(v))


@LinearForm
def potential_load(v: Any, w: Any) -> Any:
    """∫ κ Φ · ∇v."""
    return w.kappa * dot(w.cost_gradient, grad(v))


# Gauss–Newton: J = α ∫ ω² (r_E² + κ r_S²) + (1 − α) ½ ∮ λ r_B².


def energy_residual(w: Any) -> Any:
    """r_E: the signed distance from (Re conformal, shear) to the hyperboloid t² − |q|² = F."""
    away = w.t * (w.conformal.real - w.t) - (np.conj(w.q) * (w.shear - w.q)).real
    return away / np.hypot(w.t, abs(w.q))


def symmetry_residual(w: Any) -> Any:
    """r_S = Im conformal, which vanishes where C Dm is symmetric."""
    return w.conformal.imag


def boundary_residual(w: Any) -> Any:
    """r_B = n · (m − b): the signed distance to the boundary of the image."""
    return (np.conj(w.normal) * (w.m - w.b)).real


def energy_change(eta: Any, w: Any) -> Any:
    """r_E′ η = (t Re δconformal − Re q̄ δshear − ½ δF) / √(t² + |q|²), with δF = ∇F · η."""
    conformal, shear = _changes(eta, w)
    away = w.t * conformal.real - (np.conj(w.q) * shear).real
    return (away - _along(w.F_gradient, eta) / 2) / np.hypot(w.t, abs(w.q))


def symmetry_change(eta: Any, w: Any) -> Any:
    """r_S′ η = Im δconformal."""
    return _changes(eta, w)[0].imag


def boundary_change(eta: Any, w: Any) -> Any:
    """r_B′ η = n · η."""
    return _along(w.normal, eta)


@BilinearForm
def newton_stiffness(dm: Any, eta: Any, w: Any) -> Any:
    """2α ∫ ω² (r_E′ δm r_E′ η + κ r_S′ δm r_S′ η)."""
    energy = energy_change(dm, w) * energy_change(eta, w)
    return 2 * w.weight * (energy + w.kappa * symmetry_change(dm, w) * symmetry_change(eta, w))


@LinearForm
def newton_gradient(eta: Any, w: Any) -> Any:
    """2α ∫ ω² (r_E r_E′ η + κ r_S r_S′ η)."""
    energy = energy_residual(w) * energy_change(eta, w)
    return 2 * w.weight * (energy + w.kappa * symmetry_residual(w) * symmetry_change(eta, w))


@BilinearForm
def newton_boundary_mass(dm: Any, eta: Any, w: Any) -> Any:
    """(1 − α) ∮ λ r_B′ δm r_B′ η."""
    return w.weight * boundary_change(dm, w) * boundary_change(eta, w)


@LinearForm
def newton_boundary_gradient(eta: Any, w: Any) -> Any:
    """(1 − α) ∮ λ r_B r_B′ η."""
    return w.weight * boundary_residual(w) * boundary_change(eta, w)


def _changes(eta: Any, w: Any) -> tuple[Any, Any]:
    """Of both parts of C Dm: C Dη, and what the change of C with m adds."""
    (a, b), (c, d) = eta.grad
    plain = (a + d + 1j * (c - b)) / 2
    mirrored = (a - d + 1j * (c + b)) / 2
    conformal = w.e * (w.alpha * plain + w.beta * np.conj(mirrored))
    shear = w.alpha * mirrored + w.beta * np.conj(plain)
    return conformal + dot(w.conformal_rates, eta), shear + dot(w.shear_rates, eta)


def _along(vector: Any, eta: Any) -> Any:
    return vector.real * eta[0] + vector.imag * eta[1]
