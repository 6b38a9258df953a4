"""Windows, multitaper delays and quality control."""
