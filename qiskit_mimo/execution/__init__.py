"""Angles in, samples out: on the built-in simulator or on Qiskit primitives."""
