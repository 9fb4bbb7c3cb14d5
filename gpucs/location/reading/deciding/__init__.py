"""Deciding the schema. Every guess about what a table or a column is, is made here."""
