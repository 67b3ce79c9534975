"""The two pulse instructions, the named gates, and a backend's limits on them."""
