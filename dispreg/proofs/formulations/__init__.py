"""Formulations: exact equations together with the relaxations that enclose them."""
