"""One message for whatever a library raises on a damaged file."""

from collections.abc import Iterator
from contextlib import contextmanager

from saereg.exceptions import InputError


@contextmanager
def parsing(source: str, kind: str, remedy: str = "") -> Iterator[None]:
    """Turn a parser's failure into an `InputError`."""
    try:
        yield
    except (InputError, ImportError, PermissionError):
        raise
    # The parsers document no list of errors, and raise zip, XML, key and type errors alike.
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"{source} cannot be read as {kind} data ({cause}). It may be damaged or in another "
            f"format: save it again{remedy}."
        ) from error
