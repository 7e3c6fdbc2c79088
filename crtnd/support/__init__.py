"""General tools with no statistics in them: text, display, files, runs and processes."""
