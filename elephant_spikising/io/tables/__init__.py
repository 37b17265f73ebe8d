"""Tables of spike times, from cells of text to units."""
