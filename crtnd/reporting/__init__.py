"""From notebooks to reports: papermill runs them, and nbconvert, pandoc and typst render them."""
