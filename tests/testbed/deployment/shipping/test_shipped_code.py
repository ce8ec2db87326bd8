"""The code that hosts get must be whole by itself."""

import ast
import sys

from testbed.deployment.shipping import bundles


def imported_at_the_top(path):
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module


def test_the_hosts_programs_import_nothing_that_is_not_shipped():
    shipped = {
        name.removesuffix(".py").removesuffix("/__init__").replace("/", "."): path
        for name, path in bundles.code().files.items()
        if name.endswith(".py")
    }
    reached = [name for name in shipped if name.startswith("testbed.hosts")]
    for name in reached:  # which grows meanwhile
        if name in shipped:
            reached += sorted(set(imported_at_the_top(shipped[name])) - set(reached))
    outside = {*sys.stdlib_module_names, *bundles.LIBRARIES}
    assert "optimizer.routing.dispatcher" in reached
    assert [name for name in reached if name not in shipped and name.partition(".")[0] not in outside] == []
