"""Earthquakes, stations, records and delay tables."""
