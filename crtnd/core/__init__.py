"""The numerical core: arrays in, arrays out. No files, pandas, plots or Jupyter."""
