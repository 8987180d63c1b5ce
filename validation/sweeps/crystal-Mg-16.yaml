element: Mg
ti: 300 K
te: [300 K, 0.16 eV]
budget: 0
pseudo: Mg.pz-n-vbc.UPF
cutoff: 12 Ry
overrides:
  crystal: {smearing_eV: 0.16}
