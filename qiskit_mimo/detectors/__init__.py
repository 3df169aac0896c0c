"""Classical and quantum detectors, all with the same ``detect``."""
