"""Tables, plots and maps."""
