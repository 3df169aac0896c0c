"""Detectors that plan circuits, run them and decode their samples."""
