"""A module per format. Each is found by itself, and declares its reader with `reads`."""
