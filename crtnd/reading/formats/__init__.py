"""One module for each family of file formats. Each imports its library when a file needs it."""
