"""The bandpowers that are fitted: their pairs, bands, cuts and beams."""
