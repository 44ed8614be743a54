"""Race solvers on the same problems, to the same certified accuracy."""
