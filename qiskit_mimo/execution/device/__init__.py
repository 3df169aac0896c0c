"""What a Qiskit sampler needs: templates, compiling, packing, jobs and their journal."""
