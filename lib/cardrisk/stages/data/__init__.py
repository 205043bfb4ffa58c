"""Steps that read the inputs, check them and build the panels, from `load` on."""
