"""A user's own code: finding it, knowing when it has changed, and taking it to the workers.

- `plugins` loads code by its name, and `sources` tracks the files behind it.
- `function` calls a user's function and reads what it returns.
- `fingerprint` hashes code with all that it reads, `changes` applies that to a plugin, and `keys`
  makes from it the keys of stored results. `compat` makes the keys of earlier releases.
- `state` collects what the user's modules hold, and `snapshot` recreates that in a worker.
"""
