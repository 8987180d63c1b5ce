"""Runs the command line as `python -m aiida_friction`."""

from aiida_friction.cli import main

main(prog_name="aiida-friction")
