"""What each book's position has cost, and the settlement runs that revise that.

A *book* is a meter or a portfolio that has a gate, and its *position* is the volume that counts as
bought for it. The record costs each position at the newest volumes and prices. Those come from the
readings and prices as they arrive, which is the *provisional settlement*, until a *settlement run*
gives *final* ones. A run never changes. docs/how-to/reconcile-an-invoice.md is the manual.

| Module | Job |
|---|---|
| `tables` | The tables of this package |
| `day_settings`, `day_members`, `day_prices`, `finals` | Store and read what a day is costed from |
| `book_days`, `day_costs` | Gather those facts for a day, and compute its costs from them |
| `costing`, `intake`, `ranking` | Keep the stored costs up to date as facts arrive |
| `given`, `finalizing`, `remarks` | Apply a run's files to a day, and report what they lack |
| `runs`, `run_reading` | Store a run, and read it |
"""
