"""Jobs made of many analyses: sweeps, starting a study, and the experiments of the paper."""
