"""Tables read from the files that colleagues send."""

from saereg.design.files.reader import read

__all__ = ["read"]
