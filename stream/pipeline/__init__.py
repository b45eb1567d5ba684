"""One meter's pipeline.

`arrays` names all that it keeps, and `inputs` all that its models take. `stages` is the way of each
reading: validation, profile, base, correction and margin. `upkeep` changes the weights once a day,
and follows changes of regime.
"""
