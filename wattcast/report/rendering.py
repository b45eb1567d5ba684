"""Fill the Jinja templates in `templates`.

Text is escaped, and scripts and styles are inlined, so that a page is one file that works offline.
"""

from importlib.resources import files
from typing import Any

import numpy as np
import orjson
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from wattcast.output.terminal import format_amount, format_money, format_percent


def render_template(template_name: str, **values: Any) -> str:
    """Return the HTML of a template, filled with `values`.

    Templates can also call `asset(name)`, and use the filters `amount`, `money` and `percent`.
    """
    environment = Environment(
        loader=PackageLoader("wattcast.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "amount": format_amount,
        "money": format_money,
        "percent": format_percent,
    }
    environment.policies["json.dumps_function"] = _dump_json
    return environment.get_template(template_name).render(asset=_read_inline_asset, **values)


def _read_inline_asset(name: str) -> Markup:
    """Return a script or style sheet of `consumers.pages`, marked as needing no escaping."""
    return Markup(files("consumers.pages").joinpath(name).read_text("utf-8"))


def _dump_json(data: Any, **_jinja_options: Any) -> str:
    """Encode data for the `tojson` filter, with NumPy arrays as lists and NaN as null."""
    # orjson passes the arrays that are not contiguous to `default`.
    encoded = orjson.dumps(data, default=np.ascontiguousarray, option=orjson.OPT_SERIALIZE_NUMPY)
    return encoded.decode()
