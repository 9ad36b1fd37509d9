"""The key under which the results of an evaluator are stored."""

import hashlib

from tuner.usercode.plugins import Plugin


def result_key(settings: str, plugin: Plugin, context: object, variant: str) -> str:
    """Hash all that a result depends on, but for its point and its replication.

    `settings` is the evaluator's own account of that. A user's plugin may read more than it
    declares, so its code and the repr of all that it is given (`context`) count too. `variant`
    comes from the audit, and sets apart results of the same code in another state.
    """
    own = plugin.digest and f"{plugin.digest} {context!r}"
    return hashlib.sha256(f"{settings}{own}{variant}".encode(errors="replace")).hexdigest()


def black_box_key_parts(
    mark: str, subject: list[object], function: object, variant: str
) -> list[str]:
    """What stands for a black box in its key."""
    return [mark, variant]
