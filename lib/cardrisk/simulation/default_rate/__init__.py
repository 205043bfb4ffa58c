"""One month's default rate over random economies, after Bellotti and Crook. Start at `distribution`."""
