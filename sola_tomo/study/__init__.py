"""Configuration, stages and the demo. Only this package knows where files live."""
