"""An evaluator for the small part of MATLAB that case files use. It computes with matrices and can do nothing else."""
