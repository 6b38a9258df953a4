"""Users' text: decoding, lines, numbers and tables."""
