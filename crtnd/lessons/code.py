"""Put a function of `crtnd.paper` on a lesson's page, so that what is read is what runs."""

import inspect
import re
from collections.abc import Callable

from IPython.display import display
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

_REST_OF_DOCSTRING = re.compile(r'^( +"""[^\n]*(?<!"))\n\n.*?"""', re.DOTALL | re.MULTILINE)


def show_code(*functions: Callable) -> None:
    """Show each function's code, with the first line of its docstring. `help` has the rest."""
    parts = []
    for function in functions:
        code = _REST_OF_DOCSTRING.sub(r'\1"""', inspect.getsource(function), count=1)
        parts.append(f"# From {function.__module__}\n{code}")
    code = "\n\n".join(parts)
    marked = highlight(code, PythonLexer(), HtmlFormatter(nowrap=True)).rstrip()
    html = f'<pre class="python"><code>{marked}</code></pre>'
    display({"text/html": html, "text/plain": code}, raw=True)
