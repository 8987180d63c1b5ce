element: Cu
phase: crystal
density: 8.96 g/cm3
ti: 300 K
te: [300 K, 0.1 eV, 0.16 eV, 0.3 eV, 1 eV, 3 eV]
atoms: 8
budget: 0
pseudo: Cu.pz-d-rrkjus.UPF
cutoff: 22 Ry
overrides:
  crystal: {smearing_eV: 0.16}
