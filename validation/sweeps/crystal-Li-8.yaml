# Lithium is the metal that needs the largest supercell.
element: Li
ti: 300 K
te: 1 eV
atoms: 8
budget: 0
