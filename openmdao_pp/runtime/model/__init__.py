"""The user's live Problem: its variables, analyses, states and failures."""
