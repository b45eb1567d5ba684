"""Generate the parts of the manual's reference that the source describes.

`python -m tools.reference` rewrites them. They are committed, so that a code host shows them too.

A page of `docs/reference` is written by hand, except for its *sections*. Each lies between the
comments `<!-- generated: NAME -->` and `<!-- end of generated -->`. One module here describes each
subject, and `pages` puts what it returns into the page.
"""
