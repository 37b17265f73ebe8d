"""What would pass for connections: sorting artefacts, drift and shared input. Sought once."""
