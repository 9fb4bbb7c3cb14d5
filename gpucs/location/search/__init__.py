"""Finding centers: the solver's stages, DMQL-CS on sets of sites, swap search, and assignment within capacities."""
