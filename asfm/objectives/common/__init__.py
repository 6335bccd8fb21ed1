"""What several families of objectives share."""
