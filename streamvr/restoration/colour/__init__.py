"""Taking a colour cast away."""
