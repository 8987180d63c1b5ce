"""The friction program: from a pw.x save folder to Γ and G_ei. Nothing here imports AiiDA."""
