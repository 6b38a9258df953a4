"""All that only the studies of earlier releases need."""
