"""The exactly screened static force, read from the files that `aiida-friction displace` has stored.

    f_nm^{ax} = −⟨n|H(R_ax + δ) − H(R_ax − δ)|m⟩/2δ

H is the self-consistent Kohn-Sham Hamiltonian with the coordinate x of atom a displaced by ±δ. This is the screened
force of Eqs. (6) to (8) of Simoni and Daligault, without any model of the dielectric function. The only approximations
are the finite difference, and that the screening is that of the run's T_e. `program/displace.py` computes the elements.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from aiida_friction.errors import FrictionError, RunInterrupted
from aiida_friction.forces.model import ForceModel, Notice
from aiida_friction.io.displacements import DisplacementStore
from aiida_friction.problem import Problem


class SelfConsistentForces(ForceModel):
    """Reads the elements of the atoms asked for, or else of all that were displaced."""

    def __init__(self, problem: Problem, displaced: Path | None) -> None:
        self._store = DisplacementStore(problem.run, displaced)
        done = self._store.atoms()
        self._is_chosen = bool(problem.settings.atoms or problem.settings.wants_sum_rules)
        wanted = problem.atoms.tolist() if self._is_chosen else done
        is_covered = set(wanted) <= set(done)
        if not (self._is_chosen and is_covered) and len(done) < len(problem.run.species):
            self._require_finished(done)
        if not (done and is_covered):
            missing = f" --atoms {','.join(str(atom) for atom in wanted if atom not in done)}" if wanted else ""
            raise FrictionError(
                f"{self._store.root} lacks displaced runs for these states: run `aiida-friction displace "
                f"NSCF_INPUT{missing}`"
            )
        super().__init__(replace(problem, atoms=np.array(wanted)))
        self.mixing = np.ones((len(problem.variants), 1))

    def _require_finished(self, done: list[int]) -> None:
        reasons = self._store.unfinished()
        cure = "run it again" + (f", or use the finished atoms with --atoms {','.join(map(str, done))}" if done else "")
        if any(reasons):
            raise FrictionError(f"`aiida-friction displace` has failed ({max(reasons)}): {cure}")
        if reasons:
            raise RunInterrupted(f"`aiida-friction displace` has not finished in {self._store.root}: {cure}")

    def notices(self) -> list[Notice]:
        if self._is_chosen or not self._store.has_abandoned_work():
            return []
        message = (
            "`aiida-friction displace` was stopped, so Γ is the mean over fewer atoms than were requested: run it again"
        )
        return [Notice("displacements_unfinished", message)]

    def elements(self, k: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.stack([self._store.read(atom)[k][:, rows, columns].T for atom in self.problem.atoms], axis=1)[None]

    def memory_bytes(self, block: int) -> tuple[int, int]:
        return 0, 24 * self.problem.run.eigenvalues.shape[1] ** 2 + 24 * block**2 * len(self.problem.atoms)

    def identity(self) -> str:
        return repr([(atom, np.abs(self._store.read(atom)[0, 0]).sum()) for atom in self.problem.atoms.tolist()])
