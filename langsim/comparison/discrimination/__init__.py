"""A decision tree that tells the cases of two logs apart (Meneghello et al., 2022)."""
