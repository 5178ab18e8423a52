"""Checks a page at each size and in each colour scheme, and saves pictures if asked to."""

import os
from pathlib import Path

WIDTHS = {"narrow": 360, "wide": 1200}
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


def scrolls_sideways(page, name):
    """Returns the sizes at which it does."""
    folder, found = os.environ.get("TEST_SCREENSHOTS"), []
    for size, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 600})
        if page.evaluate(OVERFLOW) > 0:
            found.append(f"{name}, {size}")
        for scheme in ["dark", "light"] if folder else []:
            page.emulate_media(color_scheme=scheme)
            page.screenshot(path=Path(folder) / f"{name}.{size}.{scheme}.png", full_page=True)
    return found
