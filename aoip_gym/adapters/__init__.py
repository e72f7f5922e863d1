"""Other libraries' models and wrappers, as policies that a long run can ask."""
