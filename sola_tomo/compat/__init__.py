"""File formats and dialogues of the tools that sola-tomo replaces."""
