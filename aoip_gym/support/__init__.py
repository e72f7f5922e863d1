"""Arrays, checks, progress and locks. Nothing here knows of AoIP."""
