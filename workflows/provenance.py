"""Finds, traces, exports and recomputes stored results, as `aiida-friction provenance` does.

For the subcommands, run `verdi run workflows/provenance.py -- --help`.
"""

from aiida_friction.cli.provenance import command

if __name__ == "__main__":
    command(prog_name="verdi run workflows/provenance.py --")
