"""The equilibrium of credit limits and bankruptcy. It needs no Spark. Start at `solve`."""
