import pytest

from femreflector.errors import InputError
from femreflector.reading.files import reading, replacing
from femreflector.reading.text import read_text

TEXT = "# 45° Köhler\n1.5\n"


def test_an_interrupted_write_keeps_the_earlier_file(tmp_path):
    path = tmp_path / "result.txt"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_a_finished_write_replaces_the_file(tmp_path):
    path = tmp_path / "new" / "result.txt"
    for content in ("first", "second"):
        with replacing(path) as scratch:
            assert scratch.suffix == ".txt"
            scratch.write_text(content)
        assert path.read_text() == content
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("none", "no such file"), (".", "folder"), ("empty", "empty"), ("large", "limit")],
)
def test_an_unreadable_file_is_named_with_the_cause(tmp_path, name, cause):
    (tmp_path / "empty").touch()
    (tmp_path / "large").write_bytes(b"1" * 11)
    with pytest.raises(InputError) as caught, reading(tmp_path / name, limit=10):
        pass
    assert cause in str(caught.value).removeprefix(f"{tmp_path / name}: ")
    assert str(caught.value).startswith(str(tmp_path / name))


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "text"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize("data", [b"PK\3\4\0\0\0\0binary", TEXT.encode("utf-16")[:-1]])
def test_binary_and_cut_off_text_is_refused(tmp_path, data):
    path = tmp_path / "text"
    path.write_bytes(data)
    with pytest.raises(InputError, match="save it as"):
        read_text(path)
