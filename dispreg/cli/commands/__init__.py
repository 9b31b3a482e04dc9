"""One module for each command, found by its file name.

A module has a docstring, whose first line is its entry in ``--help``, ``add_arguments(parser)``, and ``run(args)``,
which returns None or an exit status. It imports anything heavy, numpy included, only inside ``run``.
"""
