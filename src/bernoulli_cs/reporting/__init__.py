"""Statistics to figures, tables and W&B."""
