"""What an analysis returns, its tables, and the format in which it is saved."""
