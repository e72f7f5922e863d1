"""The Gymnasium environments: single, vector, and those of the suite's tasks."""
