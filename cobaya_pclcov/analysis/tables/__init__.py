"""What can be wrong with plain tables, whose files do not say what they hold."""
