"""Each kind of source, as sheets of cells."""
