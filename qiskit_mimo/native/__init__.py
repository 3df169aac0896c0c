"""Support for compiled kernels. Nothing here knows about radios or circuits."""
