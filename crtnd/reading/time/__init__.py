"""Dates, periods, start periods and treatment sequences."""
