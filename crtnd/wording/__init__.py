"""Every sentence and table about a result, for the terminal and the reports alike."""
