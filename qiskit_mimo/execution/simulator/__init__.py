"""The built-in simulator: compiled kernels that know nothing of Qiskit."""
