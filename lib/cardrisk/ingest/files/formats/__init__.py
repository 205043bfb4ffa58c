"""The file formats. Each subclass of `files.format.Format` in this folder declares one, and is found unaided."""
