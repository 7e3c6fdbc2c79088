"""From a `Trial`, its named columns and typed settings to an `Analysis`. No file is read here."""
