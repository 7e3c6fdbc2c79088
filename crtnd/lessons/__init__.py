"""The made-up worlds and the published numbers that the lessons use."""
