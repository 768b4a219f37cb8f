"""What the checks need of a survey: its parts, its B modes, and templates."""
