"""A first config for a data file, with a question wherever the data does not settle a setting."""
