"""`method="grand"`: the stepwise procedure of Creemers et al. (2014)."""
