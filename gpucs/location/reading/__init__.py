"""Reading customers, sites and travel costs from files as people save them."""
