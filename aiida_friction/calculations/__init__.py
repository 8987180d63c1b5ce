"""The CalcJobs and calcfunctions."""
