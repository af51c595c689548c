import pytest

from saereg import read


@pytest.fixture
def load(tmp_path):
    """Reads the content as a CSV file, and gives lists with None for missing values."""

    def columns(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        frame = read(path, **options)
        return frame.astype(object).where(frame.notna(), None).to_dict("list")

    return columns
