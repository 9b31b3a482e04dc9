"""The relaxations and restrictions of the equations, and the formulations that choose among them."""
