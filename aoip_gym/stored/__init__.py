"""Opening what earlier releases stored. Nothing else depends on this folder."""
