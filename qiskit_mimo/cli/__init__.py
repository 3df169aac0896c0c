"""The ``qiskit-mimo`` command."""

from .arguments import main

__all__ = ["main"]
