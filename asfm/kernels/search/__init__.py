"""The tree, and the bounds that several families share."""
