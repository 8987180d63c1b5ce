"""Molecular dynamics with an interatomic potential in the place of pw.x. It needs no AiiDA."""
