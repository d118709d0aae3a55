"""Where to start the local searches, and which of their results to keep."""
