"""A user's own code: finding it, knowing when it has changed, and taking it to the workers."""
