"""Parameters that make the equilibrium match targets. Start at `fit`."""
