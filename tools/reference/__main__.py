"""Rewrite the generated sections of the manual's reference, and name each page that has changed."""

from tools.reference.pages import REFERENCE_FOLDER, SECTIONS_BY_PAGE, render_page

for name in SECTIONS_BY_PAGE:
    path = REFERENCE_FOLDER / name
    text = render_page(name)
    if text != path.read_text("utf-8"):
        path.write_text(text, "utf-8")
        print(f"Rewrote docs/reference/{name}")
