"""The bounding methods that several families share."""
