"""The keys under which the results of a user's code are stored.

Each takes a `variant` from the audit, which holds the fingerprint of the code as it was before any
call. It is empty where there is no store, and for built-in code.
"""

import hashlib

from tuner.usercode import compat
from tuner.usercode.plugins import Plugin


def result_key(settings: str, plugin: Plugin, context: object, variant: str) -> str:
    """Hash all that an evaluator's result depends on, but for its point and its replication.

    `settings` is the evaluator's own account of that. A user's plugin may read more than it
    declares, so its code and the repr of all that it is given (`context`) count too.
    """
    if compat.is_old(variant):
        own = compat.evaluator_key_text(context, variant)
    elif plugin.is_foreign:
        own = f"{variant or plugin.digest} {context!r}"
    else:
        own = ""
    return hashlib.sha256(f"{settings}{own}".encode(errors="replace")).hexdigest()


def black_box_key_parts(
    mark: str, subject: list[object], function: object, variant: str
) -> list[str]:
    """What stands for a black box in its key.

    `subject` is its name, its function and the meanings of its variables, and `mark` is the
    fingerprint of that list.
    """
    if compat.is_old(variant):
        return compat.black_box_key_parts(subject, function, variant)
    return [mark, variant]
