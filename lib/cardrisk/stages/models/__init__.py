"""Steps that fit and back-test each kind of model."""
