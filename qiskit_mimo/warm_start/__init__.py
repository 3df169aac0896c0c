"""Classical relaxations that say where the circuit starts."""
