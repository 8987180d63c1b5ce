"""The interface between the Kubo sum and the models of the screened electron-ion force.

    f_nm^{ax} = ⟨n|−∂H/∂R_ax|m⟩,    Σ_a f_nm^a = (ε_m − ε_n) ⟨n|∇|m⟩

H is the Kohn-Sham Hamiltonian with the states n and m, and R_ax is the coordinate x of atom a. The derivative includes
the static response of the electrons, which is the screening. The matrix element is Eq. (6) of Simoni and Daligault. The
sum rule, their Eq. (47), holds because moving all atoms together translates H rigidly. Each subclass of `ForceModel`
makes its own approximation to the screening.
"""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aiida_friction.io.results import Record
from aiida_friction.problem import Problem

if TYPE_CHECKING:
    from aiida_friction.forces.nonlocal_part import NonlocalPart


class Notice(NamedTuple):
    """A warning: `message` is the text for the user, and `flag` a short name that programs can test for."""

    flag: str
    message: str


class ForceModel(ABC):
    """The matrix elements f_nm of the screened force on the problem's atoms, in Ha/bohr.

    The force of variant v is Σ_c `mixing[v, c]` × component c, so that the variants can share a few components. Several
    threads call `elements` and `gradients` at once, each with pairs rows[i] ≤ columns[i] from at most two blocks of
    bands.
    """

    mixing: np.ndarray
    #: Whether a result must report how well the total force meets its sum rule, even if the user has not asked.
    reports_sum_rule = False
    #: The non-local part of the run's Hamiltonian, if the model has rebuilt it.
    nonlocal_part: "NonlocalPart | None" = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the complex components, shape (component, pair, atom, 3)."""

    def elements_and_total(self, k: int, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return `elements`, and their sum over all atoms of the cell."""
        elements = self.elements(k, rows, columns)
        return elements, elements.sum(axis=2)

    @abstractmethod
    def memory_bytes(self, block: int) -> tuple[int, int]:
        """Return the memory that all threads share, and that each needs for two blocks of `block` bands."""

    def prepare(self) -> None:  # noqa: B027
        """Allocate the large arrays. This is called once, after the memory budget has been checked."""

    def gradients(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return ⟨n|∇|m⟩, shape (pair, 3), for the sum rule Σ_a f_nm = (ε_m − ε_n)⟨n|∇|m⟩."""
        run = self.problem.run
        file = run.wavefunctions(k)
        momenta = (file.miller() @ run.reciprocal + run.kpoints[k]).astype(np.float32)
        (left_bands, left), (right_bands, right) = (np.unique(bands, return_inverse=True) for bands in (rows, columns))
        result = np.zeros((3, len(left_bands), len(right_bands)), complex)
        bras = file.coefficients(left_bands, dtype=np.complex64).conj()
        kets = file.coefficients(right_bands, dtype=np.complex64)
        for target, component in zip(result, momenta.T, strict=True):
            target[:] = 1j * ((bras * component) @ kets.T)
        return result[:, left, right].T

    def gradient_bytes(self, block: int) -> int:
        """Return the memory that one call of `gradients` takes."""
        file = self.problem.run.wavefunctions(0)
        return (26 * block + 100) * file.stored * (2 if file.gamma_only else 1)

    def densities_in_sphere(self, species: str) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Return radii and the all-electron core and valence densities on them, if the model has a PAW sphere."""
        return None

    def describe(self) -> Record:
        """Return what the result file's `system` should say of this model."""
        return Record()

    def notices(self) -> list[Notice]:
        """Return the warnings that hold for every result."""
        return []

    def identity(self) -> str:
        """Return a text that identifies any input beyond the problem. A checkpoint is reused only if it matches."""
        return ""
