"""pandapower nets and their files."""
