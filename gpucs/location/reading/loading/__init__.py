"""Reading the values by the schema."""
