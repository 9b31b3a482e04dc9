"""The default sides of the branch flow model, on a model as large as the controls. See docs/method/reduction.md."""
