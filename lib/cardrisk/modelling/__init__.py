"""What the five models share: how they are saved (`saved`), and fitted (`settings`, `fitting`)."""
