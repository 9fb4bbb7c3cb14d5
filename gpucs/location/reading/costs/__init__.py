"""The user's own travel costs, from a wide or a long table."""
