"""Networks and studies from users' files. Nothing in a file is ever executed."""
