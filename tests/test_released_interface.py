"""What a release has offered stays. The files in released/ record it, and are never rewritten."""

import json
from pathlib import Path

import interface
import pytest
from output_cases import skip_drawing

RELEASES = [
    json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("released/*.json"))
]


def released(part):
    assert any(part in release for release in RELEASES)
    return [release[part] for release in RELEASES if part in release]


def breaks(old, new):
    """Why a call that fits the old parameters might not mean the same with the new ones."""
    old = [parameter for parameter in old if not parameter[0].startswith("_")]
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    faults = [
        f"{name} is new and required"
        for name, kind, default in new
        if default is None and not kind.startswith("VAR") and name not in [p[0] for p in old]
    ]
    for place, (name, kind, default) in enumerate(old):
        if name not in now:
            faults.append(f"{name} is gone")
        elif kind == "POSITIONAL_OR_KEYWORD" and now[name][:2] != (place, kind):
            faults.append(f"{name} has moved")
        elif default is not None and default != now[name][2]:
            faults.append(f"{name} has another default")
    return faults


def test_every_call_still_fits():
    now = interface.signatures()
    for signatures in released("signatures"):
        faults = {name: breaks(old, now[name]) for name, old in signatures.items()}
        assert {name: found for name, found in faults.items() if found} == {}


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ([], "a is gone"),
        ([["a", "KEYWORD_ONLY", "1"]], "a has moved"),
        ([["a", "POSITIONAL_OR_KEYWORD", "2"]], "a has another default"),
        (
            [["a", "POSITIONAL_OR_KEYWORD", "1"], ["b", "KEYWORD_ONLY", None]],
            "b is new and required",
        ),
    ],
)
def test_each_kind_of_break_is_seen(new, fault):
    assert breaks([["a", "POSITIONAL_OR_KEYWORD", "1"]], new) == [fault]


def test_every_member_is_still_there():
    now = interface.members()
    for members in released("members"):
        gone = [
            f"{k}.{name}" for k, names in members.items() for name in names if name not in now[k]
        ]
        assert gone == []


def test_every_flag_is_still_there():
    now = set(interface.flags())
    for flags in released("flags"):
        assert set(flags) - now == set()


def test_every_key_of_a_problem_file_is_still_there():
    now = set(interface.problem_keys())
    for keys in released("problem"):
        assert set(keys) - now == set()


def test_every_key_of_the_report_is_still_there(tmp_path, monkeypatch, shared_solids):
    skip_drawing(monkeypatch)
    now = set(interface.report_keys(tmp_path))
    for keys in released("report"):
        assert set(keys) - now == set()
