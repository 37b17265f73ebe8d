"""Readers of spike files, adapters for other libraries, and the saved result."""
