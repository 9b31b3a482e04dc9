"""The interface that backends implement, and solving on top of it with verified answers."""
