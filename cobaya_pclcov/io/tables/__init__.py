"""Small tables of numbers, and matrices."""
