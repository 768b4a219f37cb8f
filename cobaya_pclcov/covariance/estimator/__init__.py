"""From masked maps to decoupled bandpowers (the paper's section 2.2)."""
