"""Random access: the nodes have no scheduler, and each decides alone.

Begin at `medium`, which has the slot. `views` and `environment` make it PettingZoo's.
`habits` is the kernel of the three `rules`, whose parameters come from `guesses` and `tuning`.
"""
