from testbed.cli.common import table


def test_columns_line_up_under_wide_letters():
    lines = table(["video", "stall"], [["電影電影", 1.5], ["a", None]]).splitlines()
    assert lines == ["video     stall", "--------  -----", "電影電影  1.500", "a         -"]
