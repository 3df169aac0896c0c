"""``python -m qiskit_mimo`` is the ``qiskit-mimo`` command."""

from .cli.arguments import main

if __name__ == "__main__":
    raise SystemExit(main())
