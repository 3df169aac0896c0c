"""Detectors that run no circuit."""
