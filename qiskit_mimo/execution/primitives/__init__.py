"""Our own Qiskit primitives."""
