"""The columns of catalogues, in every format."""
