"""From a file as someone saved it to checked columns."""
