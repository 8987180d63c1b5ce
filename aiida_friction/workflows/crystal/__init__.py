"""The work chains of perfect crystals, which need no molecular dynamics."""
