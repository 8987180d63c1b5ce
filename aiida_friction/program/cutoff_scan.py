"""Finds the plane-wave cutoff that a pseudopotential needs, from the total energy of a crystal of one atom.

    |E(c_j) − E(c_i)| ≤ 10⁻³ Ha    for j = i + 1, i + 2, i + 3

E is the total energy from pw.x, and the c_i are a fixed rising series of cutoffs. The lowest c_i that meets the
condition is returned. This is the usual convergence test. It assumes that a cutoff which converges the energy of one
small face-centred cubic cell suffices for other structures too.
"""

import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

from aiida_friction.errors import FrictionError
from aiida_friction.io.espresso.command import command_words
from aiida_friction.io.pseudopotentials.upf import parse_upf, read_upf_bytes

_LADDER_RY = (10, 13, 16, 20, 25, 30, 36, 43, 50, 60, 70, 82, 96, 112, 130, 150, 175, 200, 240, 280)
_CONFIRMING_CUTOFFS = 3
# This is 10⁻³ Ha per atom, the criterion of the cutoffs of the SPMS pseudopotential family.
_TOLERANCE_RY = 2e-3
# The cell of 180 bohr³ is large enough for the core of any pseudopotential.
_INPUT = """&control pseudo_dir='.', outdir='.', wfcdir='.', disk_io='none' /
&system ibrav=2, celldm(1)=9, nat=1, ntyp=1, ecutwfc={cutoff}, ecutrho={density_cutoff},
 occupations='smearing', smearing='fd', degauss=0.04, nbnd={bands} /
&electrons conv_thr=1e-7, mixing_beta=0.4 /
ATOMIC_SPECIES
{element} 1.0 atom.upf
ATOMIC_POSITIONS bohr
{element} 0 0 0
K_POINTS automatic
3 3 3 1 1 1
"""


def scan_cutoff(path: Path, pw_command: str, report: Callable[[str], None] = lambda _: None) -> float:
    """Return the lowest cutoff in Ry whose energy agrees with those of the next three."""
    content = read_upf_bytes(path)
    pseudo = parse_upf(path.name, content)
    ratio = 8 if pseudo.kind in ("ultrasoft", "paw") else 4
    energies: list[float] = []
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "atom.upf").write_bytes(content)
        for cutoff in _LADDER_RY:
            values = {"cutoff": cutoff, "density_cutoff": ratio * cutoff, "bands": int(pseudo.valence / 2) + 6}
            energies.append(_energy(_INPUT.format(element=pseudo.element, **values), pw_command, Path(folder)))
            report(f"{cutoff:4} Ry: {energies[-1]:.5f} Ry")
            last = energies[-1 - _CONFIRMING_CUTOFFS :]
            if len(last) > _CONFIRMING_CUTOFFS and all(abs(energy - last[0]) <= _TOLERANCE_RY for energy in last):
                return float(_LADDER_RY[len(energies) - len(last)])
    raise FrictionError(
        f"the energy of {path.name} has not converged by {_LADDER_RY[-1]} Ry: use a softer pseudopotential"
    )


def _energy(text: str, pw_command: str, folder: Path) -> float:
    """Return the total energy, or NaN if the cutoff is so low that pw.x does not converge."""
    (folder / "scan.in").write_text(text)
    try:
        command = [*command_words(pw_command), "-in", "scan.in"]
        done = subprocess.run(command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    except (OSError, ValueError) as error:
        raise FrictionError(f"cannot start {pw_command!r} ({error}): give the command with --pw") from error
    output = done.stdout.decode(errors="replace")
    if energy := re.search(r"^!\s+total energy\s+=\s*(\S+) Ry", output, re.MULTILINE):
        return float(energy[1])
    crash = re.search(r"Error in routine (\w+).*\n\s*(.*)", output)
    if "convergence NOT achieved" in output or (crash and crash[1] in ("electrons", "c_bands", "cdiaghg")):
        return float("nan")
    raise FrictionError(
        f"pw.x failed on one atom ({crash[2].strip() if crash else 'no output'}): check --pw and the file"
    )
