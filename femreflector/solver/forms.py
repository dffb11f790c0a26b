"""Every weak form of the method, in the symbols of docs/method.md.

Points of the plane are complex numbers. `w` holds the known fields at the quadrature points:

    weight            α ω² inside the domain, and (1 − α) λ on its boundary
    kappa             κ, the weight of the symmetry residual
    e, mu, nu         the factors in σ C v = e (μ v + ν v̄)
    conformal, shear  K and Q, the two parts of σ C Dm
    t, q              τ and q, the two parts of the nearest admissible P
    conformal_rates,  the derivatives of K and Q by the two components of m, which come from the
    shear_rates       change of C
    F_gradient        the gradient of F by m
    m, b, normal      on the boundary: m, the nearest point b of the image's boundary, and N there

The Gauss–Newton forms and the potential's are assembled by faster code, in gauss_newton.py and
potential.py. Tests hold that code equal to the forms here.
"""

from typing import Any

import numpy as np
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad

# Step 3 of the alternating method. Where ν = 0, both components of m share its matrix.


@BilinearForm
def map_stiffness(m: Any, eta: Any, w: Any) -> Any:
    """α ∫ ω² Dm : Dη, for one component. The caller multiplies the weight by an entry of CᵀC."""
    return w.weight * dot(grad(m), grad(eta))


@LinearForm(dtype=complex)
def map_load(eta: Any, w: Any) -> Any:
    """α ∫ ω² Cᵀ(σP − C Dm) : Dη. `wanted` holds the two columns of Cᵀ(σP − C Dm)."""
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
    """∫ κ Φ · ∇v. `cost_gradient` holds the two components of Φ."""
    return w.kappa * dot(w.cost_gradient, grad(v))


# Gauss–Newton: J = α ∫ ω² (r_E² + κ r_S²) + (1 − α) ½ ∮ λ r_B².


def energy_residual(w: Any) -> Any:
    """r_E = [τ (Re K − τ) − Re q̄ (Q − q)] / √(τ² + |q|²).

    This is the signed distance from (Re K, Q) to the hyperboloid τ² − |q|² = F.
    """
    along_normal = w.t * (w.conformal.real - w.t) - (np.conj(w.q) * (w.shear - w.q)).real
    return along_normal / np.hypot(w.t, abs(w.q))


def symmetry_residual(w: Any) -> Any:
    """r_S = Im K, which vanishes where C Dm is symmetric."""
    return w.conformal.imag


def boundary_residual(w: Any) -> Any:
    """r_B = N · (m − b): the signed distance to the boundary of the image."""
    return (np.conj(w.normal) * (w.m - w.b)).real


def energy_change(eta: Any, w: Any) -> Any:
    """r_E′ η = [τ Re δK − Re q̄ δQ − ½ δF] / √(τ² + |q|²), with δF = ∇F · η."""
    delta_K, delta_Q = _changes(eta, w)
    delta_F = _along(w.F_gradient, eta)
    along_normal = w.t * delta_K.real - (np.conj(w.q) * delta_Q).real - delta_F / 2
    return along_normal / np.hypot(w.t, abs(w.q))


def symmetry_change(eta: Any, w: Any) -> Any:
    """r_S′ η = Im δK."""
    delta_K, _ = _changes(eta, w)
    return delta_K.imag


def boundary_change(eta: Any, w: Any) -> Any:
    """r_B′ η = N · η."""
    return _along(w.normal, eta)


@BilinearForm
def newton_stiffness(dm: Any, eta: Any, w: Any) -> Any:
    """2α ∫ ω² (r_E′ δm r_E′ η + κ r_S′ δm r_S′ η)."""
    energy = energy_change(dm, w) * energy_change(eta, w)
    symmetry = w.kappa * symmetry_change(dm, w) * symmetry_change(eta, w)
    return 2 * w.weight * (energy + symmetry)


@LinearForm
def newton_gradient(eta: Any, w: Any) -> Any:
    """2α ∫ ω² (r_E r_E′ η + κ r_S r_S′ η)."""
    energy = energy_residual(w) * energy_change(eta, w)
    symmetry = w.kappa * symmetry_residual(w) * symmetry_change(eta, w)
    return 2 * w.weight * (energy + symmetry)


@BilinearForm
def newton_boundary_mass(dm: Any, eta: Any, w: Any) -> Any:
    """(1 − α) ∮ λ r_B′ δm r_B′ η."""
    return w.weight * boundary_change(dm, w) * boundary_change(eta, w)


@LinearForm
def newton_boundary_gradient(eta: Any, w: Any) -> Any:
    """(1 − α) ∮ λ r_B r_B′ η."""
    return w.weight * boundary_residual(w) * boundary_change(eta, w)


def _changes(eta: Any, w: Any) -> tuple[Any, Any]:
    """δK and δQ for a change η of the map: the parts of σ C Dη, plus what the change of C adds."""
    (eta_11, eta_12), (eta_21, eta_22) = eta.grad  # eta_ij is ∂ηᵢ/∂pⱼ
    d_eta = (eta_11 + eta_22 + 1j * (eta_21 - eta_12)) / 2
    dbar_eta = (eta_11 - eta_22 + 1j * (eta_21 + eta_12)) / 2
    conformal = w.e * (w.mu * d_eta + w.nu * np.conj(dbar_eta))
    shear = w.mu * dbar_eta + w.nu * np.conj(d_eta)
    return conformal + dot(w.conformal_rates, eta), shear + dot(w.shear_rates, eta)


def _along(vector: Any, eta: Any) -> Any:
    """vector · η, for a vector that is given as a complex number."""
    return vector.real * eta[0] + vector.imag * eta[1]
