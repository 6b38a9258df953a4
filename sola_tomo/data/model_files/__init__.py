"""The parts of the reader of 3-D models: files, their axes, their variables, and cell means."""
