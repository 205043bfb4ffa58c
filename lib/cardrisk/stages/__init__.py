"""Steps that read their inputs, call a subject's package and write its outputs. Start at `plan`."""
