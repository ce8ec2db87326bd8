import pytest
from hypothesis import given
from hypothesis import strategies as st

from testbed.hosts.edge.web.cmcd import read_deadline_s


@pytest.mark.parametrize(
    ("text", "deadline_s"),
    [
        ("bl=21300,dl=18500,mtp=48100,su", 18.5),
        ("su, bl=21300", 21.3),
        ("bl=500,dl=0", 0),
        ("bl=(9000;v 4000;a),v=2", 4),
        ('cid="a,dl=5",bl=100', 0.1),
        ("dl=-5,bl=100", 0.1),
        ("tbl=100,com.example-dl=5,dl=soon", None),
    ],
)
def test_the_deadline_is_dl_or_else_bl(text, deadline_s):
    assert read_deadline_s(text) == deadline_s


@given(st.text(alphabet='bdl=,"\\(); 019.e-'))
def test_any_text_gives_a_time_or_nothing(text):
    assert 0 <= (read_deadline_s(text) or 0) < 1e10
