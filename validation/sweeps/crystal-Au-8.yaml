element: Au
phase: crystal
density: 19.3 g/cm3
ti: 300 K
te: [300 K, 0.1 eV, 0.3 eV, 1 eV, 3 eV]
atoms: 8
budget: 0
pseudo: Au.pz-rrkjus_aewfc.UPF
cutoff: 23 Ry
