"""What the Cobaya components share: reading the run, finding each other, and reporting."""
