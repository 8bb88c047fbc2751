"""The commands that start the clients of these tests."""

import shlex
import sys

from tests.support import ROOT, missing, program

JS_CLIENT = ROOT / "examples" / "js-client"


def javascript_client(folder=JS_CLIENT):
    if not (JS_CLIENT / "node_modules").exists():
        missing("examples/js-client/node_modules")
    return shlex.join([program("node"), str(folder / "client.mjs")])


def python_client(module, *arguments):
    """The module may import others of the tests, whatever the current folder."""
    code = f"import runpy, sys; sys.path.insert(0, {str(ROOT)!r}); "
    code += f"runpy.run_module({module.__name__!r}, run_name='__main__')"
    return shlex.join([sys.executable, "-c", code, *map(str, arguments)])
