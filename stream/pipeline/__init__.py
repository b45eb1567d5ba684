"""One meter's four stages.

`step` takes each reading through `profile`, `base`, `correction` and `margin`, in that order.
`chunk` changes their weights once a day. `state` names everything that they keep.
"""
