"""From a grid of cells to a table: its header, its columns' roles, their values, and filters."""
