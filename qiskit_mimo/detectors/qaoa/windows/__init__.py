"""QAOA on several small windows of the constellation."""
