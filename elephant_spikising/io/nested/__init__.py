"""Spikes at any depth of a container: `paths` names arrays, `search` finds them, `read` reads."""
