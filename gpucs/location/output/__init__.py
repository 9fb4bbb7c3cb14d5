"""Results, the files that they are saved in, and maps."""
