element: W
ti: 300 K
te: 0.16 eV
overrides:
  crystal: {smearing_eV: 0.16}
