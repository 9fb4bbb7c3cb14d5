"""Finding centers: the solver's stages, sets of sites, swap search and capacities."""
