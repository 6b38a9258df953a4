"""Units of ground motion."""

RecordUnits = str
