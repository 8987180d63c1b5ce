"""The change of the Hamiltonian when atoms are displaced, from the overlaps of the displaced and the undisplaced
states.

    ⟨n|H′ − H − ε′_j (S′ − S)|j′⟩ = (ε′_j − ε_n) ⟨n|S|j′⟩

H is the Kohn-Sham Hamiltonian and S the overlap operator, which differs from 1 for ultrasoft and PAW pseudopotentials.
A prime marks the displaced run. The identity is exact, and follows from the two eigenvalue equations. So eigenvalues
and overlaps alone give ΔH − ε ΔS for any kind of pseudopotential.

Returning from the states j′ to the undisplaced states takes a sum over j′, which is truncated at the bands of the run.
That causes an error of second order in the displacement. This way of computing the force is our own.
"""

import math

import numpy as np

from aiida_friction.forces.nonlocal_part import BANDS_AT_ONCE, radial_projectors
from aiida_friction.io.espresso.save_folder import SaveFolder
from aiida_friction.io.pseudopotentials.projectors import read_projectors
from aiida_friction.physics.projections import on_channels


class Metric:
    """The overlap operator S of the undisplaced run."""

    def __init__(self, run: SaveFolder) -> None:
        self._run, self._augmented = run, []
        for name, pseudo in run.pseudos.items():
            if pseudo.kind in ("ultrasoft", "paw"):
                projectors = read_projectors(pseudo)
                charges = on_channels(projectors.momenta, projectors.charges)
                positions = run.positions[run.atoms_of(name)]
                self._augmented.append((radial_projectors(pseudo, run.cutoff), positions, charges))

    def overlaps(self, k: int, moved: SaveFolder, dtype: type = complex) -> np.ndarray:
        """Return ⟨n|S|j'⟩."""
        run = self._run
        file, moved_file = run.wavefunctions(k), moved.wavefunctions(k)
        # The order of the plane waves may depend on how a run was parallelised.
        order, moved_order = np.lexsort(file.miller().T), np.lexsort(moved_file.miller().T)
        vectors = file.miller()[order] @ run.reciprocal + run.kpoints[k]
        kets = moved_file.coefficients(np.arange(moved_file.bands), moved_order, dtype)
        rows = []
        batch_count = math.ceil(file.bands / (4 * BANDS_AT_ONCE))
        for bands in np.array_split(np.arange(file.bands), batch_count):
            states = file.coefficients(bands, order, dtype)
            bras = states.conj()
            for functions, positions, charges in self._augmented:
                for matrix in functions.at(vectors, positions, run.volume):
                    bras += ((states @ matrix).conj() @ charges).astype(dtype) @ matrix.T
            rows.append(bras @ kets.T)
        return np.vstack(rows)


def hamiltonian_change(overlaps: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Return ⟨n|ΔH − ε ΔS|m⟩ = Σ_j ⟨n|S|j'⟩ (ε'_j − ε_n) ⟨j'|S|m⟩, made Hermitian, from `shifts` = ε'_j − ε_n."""
    change = (overlaps * shifts) @ overlaps.conj().T
    return (change + change.conj().T) / 2
