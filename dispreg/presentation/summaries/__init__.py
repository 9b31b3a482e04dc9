"""What is said of each result, as facts and tables. The command line prints them, and a notebook shows them."""
