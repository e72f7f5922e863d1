"""Slots whose events come from outside the model: from logs, or from the user's own loop."""
