"""Quality figures, with and without a reference."""
