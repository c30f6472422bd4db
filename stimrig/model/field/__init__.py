"""The field that a coil induces along the nerve."""
