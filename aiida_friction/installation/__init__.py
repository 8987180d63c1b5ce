"""Finds or installs the programs and files that a calculation needs."""
