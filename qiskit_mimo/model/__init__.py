"""Constellations, detection problems, their Hamiltonians, and random links."""
