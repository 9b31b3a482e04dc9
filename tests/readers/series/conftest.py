import pytest


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "profile.csv"
        path.write_text(content, encoding="utf-8")
        return path

    return save
