"""The exactly screened static force, −∂H_KS/∂R, as `aiida-friction displace` has stored it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError
from aiida_friction.forces.model import ForceModel
from aiida_friction.forces.problem import Problem
from aiida_friction.io.displacements import DisplacementStore


class SelfConsistentForces(ForceModel):
    """Reads the elements of the atoms asked for, or else of all that were displaced."""

    def __init__(self, problem: Problem, displaced: Path | None) -> None:
        self._store = DisplacementStore(problem.run, displaced)
        done = self._store.atoms()
        wanted = problem.atoms.tolist() if problem.settings.atoms or problem.settings.wants_sum_rules else done
        if not done or not set(wanted) <= set(done):
            missing = f" --atoms {','.join(str(atom) for atom in wanted if atom not in done)}" if wanted else ""
            raise FrictionError(
                f"{self._store.root} lacks displaced runs for these states: run `aiida-friction displace "
                f"NSCF_INPUT{missing}`"
            )
        super().__init__(replace(problem, atoms=np.array(wanted)))
        self.mixing = np.ones((len(problem.variants), 1))

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.stack([self._store.read(atom)[k][:, rows, columns].T for atom in self.problem.atoms], axis=1)[None]

    def memory_bytes(self, block: int) -> tuple[int, int]:
        return 0, 24 * self.problem.run.eigenvalues.shape[1] ** 2 + 24 * block**2 * len(self.problem.atoms)

    def identity(self) -> str:
        return repr([(atom, np.abs(self._store.read(atom)[0, 0]).sum()) for atom in self.problem.atoms.tolist()])
