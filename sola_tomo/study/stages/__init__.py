"""The stages of a study: download, delays, crust, sensitivity and invert."""
