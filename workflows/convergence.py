"""Tests how the electron-ion coupling converges with one parameter, as `aiida-friction converge` does.

For the options, run `verdi run workflows/convergence.py -- --help`.
"""

from aiida_friction.cli.converge import command

if __name__ == "__main__":
    command(prog_name="verdi run workflows/convergence.py --")
