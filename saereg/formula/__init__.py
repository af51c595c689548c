"""R's formula language, on top of formulaic."""
