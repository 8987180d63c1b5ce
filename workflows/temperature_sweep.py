"""Computes the electron-ion coupling over temperatures and densities, as `aiida-friction sweep` does.

For the options, run `verdi run workflows/temperature_sweep.py -- --help`.
"""

from aiida_friction.cli.sweep import command

if __name__ == "__main__":
    command(prog_name="verdi run workflows/temperature_sweep.py --")
