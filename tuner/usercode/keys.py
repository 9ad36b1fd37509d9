"""The keys under which the results of a user's code are stored.

Each function takes a *variant* from the audit that precedes a search. A variant holds the
fingerprint of the code as it was before any call, and a generation number that rises when the code
stops giving its stored results. It is empty where there is no store, and for built-in code. An
*old* variant stands for the key that an earlier release used, which `compat` rebuilds.
"""

import hashlib

from tuner.usercode import compat
from tuner.usercode.plugins import Plugin


def result_key(settings: str, plugin: Plugin, context: object, variant: str) -> str:
    """Hash all that an evaluator's result depends on, except its point and its replication.

    Args:
        settings: The evaluator's own account of what its results depend on. For a built-in
            evaluator, nothing else counts.
        plugin: The evaluator's code.
        context: All that the evaluator is given. A user's plugin may read more than it declares,
            so the repr of this counts too.
        variant: The variant from the audit. If it is empty, the plugin's digest stands in for it.

    Returns:
        The key, as a hexadecimal SHA-256.
    """
    if compat.is_old(variant):
        code_text = compat.evaluator_key_text(context, variant)
    elif plugin.is_user_code:
        code_text = f"{variant or plugin.digest} {context!r}"
    else:
        code_text = ""
    key_text = f"{settings}{code_text}"
    return hashlib.sha256(key_text.encode(errors="replace")).hexdigest()


def black_box_key_parts(
    mark: str, subject: list[object], function: object, variant: str
) -> list[str]:
    """Return the two texts that stand for a black box in its key: a fingerprint and a variant.

    Args:
        mark: Today's fingerprint of `subject`.
        subject: The black box's name, its function and the meanings of its variables. An old
            variant needs this to take the fingerprint as its release did.
        function: The function in `subject`.
        variant: The variant from the audit.
    """
    if compat.is_old(variant):
        return compat.black_box_key_parts(subject, function, variant)
    return [mark, variant]
