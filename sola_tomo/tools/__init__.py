"""The single tools, which need no study: each reads files, makes one call, and writes a file."""
