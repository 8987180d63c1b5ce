"""Recovers the friction of single atoms from k-points that pw.x has reduced by symmetry.

    Γ_a = (1/N_S) Σ_S Γ̃_{Sa},    γ_ab = (1/N_S) Σ_S Rᵀ γ̃_{Sa,Sb} R

A tilde marks a weighted sum over the irreducible k-points alone. Each of the N_S symmetry operations S has the rotation
R, and takes atom a to atom Sa. The sum over the star of a k-point is therefore a mean over equivalent atoms. This is
the textbook symmetrisation of a sum over the irreducible Brillouin zone, and is exact.
"""

from dataclasses import replace

import numpy as np

from aiida_friction.problem import Problem


class Unfolding:
    """Turns sums over the irreducible k-points, for the atoms of `closed`, into full ones for the atoms asked for."""

    def __init__(self, problem: Problem) -> None:
        run = problem.run
        images = run.atom_images[:, problem.atoms]
        #: The problem with all atoms that are equivalent to those asked for.
        self.closed = replace(problem, atoms=np.unique(images))
        self._images = np.searchsorted(self.closed.atoms, images)
        # The matrices of pw.x rotate k in the opposite sense to that in which its table of equivalent atoms moves them.
        self._rotations = run.reciprocal.T @ np.linalg.inv(run.rotations) @ np.linalg.inv(run.reciprocal.T)

    def per_atom(self, values: np.ndarray) -> np.ndarray:
        """Unfold values that do not change under rotation, shape (..., atom)."""
        total = np.zeros((*values.shape[:-1], self._images.shape[1]))
        for images in self._images:
            total += values[..., images]
        return total / len(self._images)

    def tensors(self, tensors: np.ndarray) -> np.ndarray:
        """Unfold tensors (..., 3 atom, 3 atom), by γ_ab = Rᵀ γ_{Sa,Sb} R."""
        closed, wanted = len(self.closed.atoms), self._images.shape[1]
        blocks = tensors.reshape(-1, closed, 3, closed, 3)
        total = np.zeros((len(blocks), wanted, 3, wanted, 3))
        for target, tensor in zip(total, blocks, strict=True):
            for images, rotation in zip(self._images, self._rotations, strict=True):
                target += np.einsum("xu,axby,yv->aubv", rotation, tensor[images][:, :, images], rotation, optimize=True)
        total /= len(self._images)
        return total.reshape(*tensors.shape[:-2], 3 * wanted, 3 * wanted)
