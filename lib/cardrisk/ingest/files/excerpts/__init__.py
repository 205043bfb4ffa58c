"""Some rows of a SAS or Stata file as a small file of the same format. Start at `excerpt`."""
