"""The input and output files of Quantum ESPRESSO."""
