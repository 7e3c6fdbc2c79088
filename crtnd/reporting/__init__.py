import sys
from importlib import import_module

# nbformat imports jsonschema, which spends over a second building this package's parser of IRIs.
# It is optional there, and no notebook's schema uses it.
if "rfc3987_syntax" not in sys.modules:
    sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
    try:
        import_module("nbformat")
    finally:
        del sys.modules["rfc3987_syntax"]
