"""The boundary: Neo objects in, checked arrays and findings out."""
