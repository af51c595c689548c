"""Tables read from the files that colleagues send."""

from saereg.files.reader import read

__all__ = ["read"]
