"""Par and tim files. We parse both ourselves, and hand PINT or tempo2 tidy copies that hold nothing it would misread.

`par` and `tim` parse. `for_pint` and `for_tempo2` hand over the copies, each in its package's dialect. `pint_worker`
and `tempo2_worker` form the residuals, as scripts that `child` runs. `checks` sets the result against the files.
"""
