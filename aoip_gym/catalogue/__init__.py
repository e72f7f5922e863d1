"""The named networks, and the tasks of the suite."""
