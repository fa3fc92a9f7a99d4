from concurrent.futures import ThreadPoolExecutor

import pytest

from spark_sketches.cli.flags import as_flag
from spark_sketches.errors import argument, arguments_spelled


@pytest.mark.parametrize(
    ("name", "value", "keyword", "flag"),
    [
        ("mode", "replace", 'mode="replace"', "--mode replace"),
        ("date_format", None, "`date_format`", "--date-format"),
        ("null_values", None, "`null_values`", "--null-value"),
        ("header_line", 0, "header_line=0", "--header-line 0"),
        ("no_header", True, "no_header=True", "--no-header"),
        ("multiline", False, "multiline=False", "--no-multiline"),
        ("quote", "", 'quote=""', "--quote ''"),
    ],
)
def test_an_argument_is_spelled_as_its_caller_would_on_any_thread(name, value, keyword, flag):
    with arguments_spelled(as_flag), ThreadPoolExecutor(1) as other_thread:
        assert other_thread.submit(argument, name, value).result() == flag
    assert argument(name, value) == keyword
