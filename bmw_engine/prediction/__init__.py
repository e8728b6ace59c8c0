"""The posterior of the fields and of the missing values, and the baselines that it is compared with."""
