"""The database, which is the only truth about jobs. Each function is one transaction.

`catalog` reads; `lifecycle` makes the changes that users ask for; `leases` makes those of the
instance that runs a fit.
"""
